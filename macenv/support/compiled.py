"""The one way that functions are compiled, and the only user of numba's private names.

Kernels release the GIL and never use numba's own threading, whose OpenMP layer aborts a forked
child. Callers give each kernel one signature (writable, contiguous float64), since every further
signature costs a compilation.

The private names are `FunctionCache`, a dispatcher's `_cache`, and `CPUTargetOptions` with its
`_nrt`. If one goes, kernels are compiled in every process or run a little slower, and stay right.
"""

# mypy: allow-untyped-calls

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba

from macenv.support import progress

Function = TypeVar("Function", bound=Callable[..., Any])

# Read on import, so that an edit while a process runs cannot lend its stamp to the old code.
_source_digests: dict[Callable[..., Any], bytes] = {}


def _names(code: CodeType) -> set[str]:
    nested = [_names(each) for each in code.co_consts if isinstance(each, CodeType)]
    return set(code.co_names).union(*nested)


def _ingredients(function: Any, seen: set[Any]) -> Iterator[object]:
    """What is compiled into a kernel: its file, the constants that it reads, and its callees'."""
    if function in seen:
        return
    seen.add(function)
    yield _source_digests[function], function.__defaults__
    yield [each._fields for each in function.__globals__.values() if _is_named_tuple(each)]
    names, scopes = sorted(_names(function.__code__)), [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            if isinstance(value, ModuleType):
                scopes += [] if any(vars(value) is each for each in scopes) else [vars(value)]
            elif hasattr(value, "py_func"):
                yield from _ingredients(value.py_func, seen)
            else:
                yield value


def _is_named_tuple(value: object) -> bool:
    return isinstance(value, type) and hasattr(value, "_fields")


class _KernelCache:
    """Numba's cache, stamped by a kernel's ingredients, where numba looks at its own file alone.

    A damaged file or a full disk costs a compilation, and stops nothing.
    """

    def __init__(self, function: Any, no_cache: Any) -> None:
        self._function, self._no_cache = function, no_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    @cached_property
    def _stamp(self) -> str:
        parts = [_source_digests[_compile], *_ingredients(self._function, set())]
        return hashlib.sha256(b"".join(map(pickle.dumps, parts))).hexdigest()[:16]

    @cached_property
    def _files(self) -> Any:
        from numba.core.caching import FunctionCache

        # Numba names its files after the function. It writes an index before the code, so under
        # an old name, a new index could point to old code.
        renamed = FunctionType(self._function.__code__, self._function.__globals__)
        renamed.__qualname__ = f"{self._function.__qualname__}-{self._stamp}"
        return FunctionCache(renamed)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = None
        try:
            found = self._files.load_overload((signature, self._stamp), context)
        except Exception:  # unpickling can raise anything
            with suppress(Exception):
                self._files.flush()
        if found is None:
            progress.explain_wait("compiling the solvers, which only a first run has to do ...")
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            self._files.save_overload((signature, self._stamp), compiled)


def _compile(function: Function, **options: Any) -> Function:
    options["no_cfunc_wrapper"] = True  # no C code calls a kernel, so that need not be compiled
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(AttributeError, OSError):
        for each in (function, _compile):  # this file holds the options of every kernel
            source = Path(inspect.getfile(each)).read_bytes()
            _source_digests.setdefault(each, hashlib.sha256(source).digest())
        compiled._cache = _KernelCache(function, compiled._cache)
    return cast("Function", compiled)


def kernel(function: Function) -> Function:
    return _compile(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing, so it can skip the reference counting of its arrays.

    On problems of ten numbers, that counting costs more than the arithmetic, and so would a call:
    it is inlined into the kernels that use it.
    """
    known = None
    with suppress(AttributeError):
        known = numba.core.cpu.CPUTargetOptions
    wanted = {"_nrt": False, "forceinline": True}
    return _compile(function, **{key: on for key, on in wanted.items() if hasattr(known, key)})
