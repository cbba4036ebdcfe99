"""The decorators that compile kernels, and the array types that kernels take."""

import os
import sys
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

COMMON: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, so that a replay on another processor rounds the same way."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """A strict kernel that is small and hot enough to be pasted into its callers."""
    return _compile(function, forceinline=True)


def subkernel(function: Function) -> Function:
    """Strict, and compiled only inside the kernels that call it, which is quicker. Python runs it as is."""
    return cast(Function, register_jitable(**COMMON)(function))


def row_subkernel(function: Function) -> Function:
    """A subkernel that is pasted into its callers. It makes no arrays, so it counts no references to them."""
    return cast(Function, register_jitable(**COMMON, forceinline=True, _nrt=False)(function))


def fast_kernel(function: Function) -> Function:
    """Compile with sums reordered for SIMD. NaN and infinity keep their meaning. For batch work only."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def brief_kernel(function: Function) -> Function:
    """A strict kernel that is over before releasing the GIL would pay."""
    return _compile(function, nogil=False, _nrt=False)


def _compile(function: Function, nogil: bool = True, **options: Any) -> Function:
    compiled = numba.njit(cache=True, nogil=nogil, **COMMON, **options)(function)
    # numba checks only a kernel's own file, so it would keep stale copies of the kernels that it calls.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = (index._source_stamp, _imported_stamps(function.__module__))
    return cast(Function, compiled)


@cache
def _imported_stamps(module_name: str) -> tuple[tuple[str, float], ...]:
    """Modification times of the kernel modules that this one imports, directly or not."""
    stamps: set[tuple[str, float]] = set()
    for value in list(vars(sys.modules[module_name]).values()):
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        if isinstance(home, str) and home.startswith(f"{__package__}.") and home != module_name:
            path = sys.modules[home].__file__ or ""
            stamps.add((home, os.path.getmtime(path) if os.path.exists(path) else 0.0))
            stamps.update(_imported_stamps(home))
    return tuple(sorted(stamps))
