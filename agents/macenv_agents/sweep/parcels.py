"""Objects packed for another process, with their large arrays and files apart.

Parts are named by their content. So the scenarios of a grid, which each read the same trace, hold
one copy of it between them, and a cluster is sent that copy once.
"""

import hashlib
import io
import pickle
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

LARGE_BYTES = 2**16


class Parcel(NamedTuple):
    root: str
    parts: Mapping[str, bytes]

    def open(self) -> Any:
        parts = self.parts

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, name: str) -> Any:
                return pickle.loads(parts[name])

        return Unpickler(io.BytesIO(parts[self.root])).load()


class Packer:
    """Its parcels share the parts that they have in common."""

    def __init__(self) -> None:
        self._known: dict[str, bytes] = {}

    def pack(self, thing: object) -> Parcel:
        parts: dict[str, bytes] = {}

        def keep(content: bytes) -> str:
            name = hashlib.sha256(content).hexdigest()
            parts[name] = self._known.setdefault(name, content)
            return name

        class Pickler(pickle.Pickler):
            def persistent_id(self, each: object) -> str | None:
                size = len(each) if isinstance(each, bytes) else 0
                size = each.nbytes if isinstance(each, np.ndarray) else size
                return keep(pickle.dumps(each)) if size >= LARGE_BYTES else None

        Pickler(stream := io.BytesIO()).dump(thing)
        return Parcel(keep(stream.getvalue()), parts)
