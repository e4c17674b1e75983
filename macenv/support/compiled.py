"""The one way that functions are compiled.

Kernels release the GIL and never use numba's own threading, whose OpenMP layer aborts a forked
child. Callers give each kernel one signature (writable, contiguous float64), since every further
signature costs a compilation.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast("Function", numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no writable folder for its cache
        return cast("Function", numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    return _compile(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing, so it can skip the reference counting of its arrays.

    On problems of ten numbers, that counting costs more than the arithmetic, and so would a call:
    it is inlined into the kernels that use it.
    """
    return _compile(function, _nrt=False, forceinline=True)
