"""The one way that functions are compiled.

Kernels release the GIL and never use numba's own threading, whose OpenMP layer aborts a forked
child. Callers give each kernel one signature (writable, contiguous float64), since every further
signature costs a compilation.
"""

# mypy: allow-untyped-calls

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _ForgivingCache(FunctionCache):
    """A damaged file or a full disk costs a compilation, and stops nothing."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _compile(function: Function, **options: Any) -> Function:
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # numba found no writable folder for its cache
        compiled._cache = _ForgivingCache(function)  # as `cache=True` would set numba's own
    return cast("Function", compiled)


def kernel(function: Function) -> Function:
    return _compile(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing, so it can skip the reference counting of its arrays.

    On problems of ten numbers, that counting costs more than the arithmetic, and so would a call:
    it is inlined into the kernels that use it.
    """
    return _compile(function, _nrt=False, forceinline=True)
