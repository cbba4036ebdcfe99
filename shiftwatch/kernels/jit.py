"""The decorators that compile kernels, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from shiftwatch.kernels.caching import keep_on_disk
from shiftwatch.kernels.numba_private import JIT_IS_OFF, speed_options

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

COMMON: dict[str, Any] = {"error_model": "numpy"} | speed_options()


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, so that a replay on another processor rounds the same way."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """A strict kernel that is small and hot enough to be pasted into its callers."""
    return _compile(function, **speed_options(inline=True))


def subkernel(function: Function) -> Function:
    """Strict, and compiled only inside the kernels that call it, which is quicker. Python runs it as is."""
    return cast(Function, register_jitable(**COMMON)(function))


def row_subkernel(function: Function) -> Function:
    """A subkernel that is pasted into its callers. It makes no arrays, so it counts no references to them."""
    options = COMMON | speed_options(inline=True, counts_references=False)
    return cast(Function, register_jitable(**options)(function))


def leaf_subkernel(function: Function) -> Function:
    """A subkernel that is too large to paste, and like a `row_subkernel` makes no arrays."""
    return cast(Function, register_jitable(**COMMON | speed_options(counts_references=False))(function))


def fast_kernel(function: Function) -> Function:
    """Compile with sums reordered for SIMD. NaN and infinity keep their meaning. For batch work only."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def flat_kernel(function: Function) -> Function:
    """A strict kernel that makes no arrays, so it counts no references. It compiles and runs quicker."""
    return _compile(function, **speed_options(counts_references=False))


def brief_kernel(function: Function) -> Function:
    """A strict kernel that is over before releasing the GIL would pay."""
    return _compile(function, nogil=False, **speed_options(counts_references=False))


def _compile(function: Function, nogil: bool = True, **options: Any) -> Function:
    compiled = numba.njit(nogil=nogil, **COMMON | options)(function)
    if not JIT_IS_OFF:
        keep_on_disk(compiled, function)
    return cast(Function, compiled)
