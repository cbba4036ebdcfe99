"""Several arrays in one block of 8-byte words, found inside a kernel through a directory at its start."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from shiftwatch.kernels import numba_private
from shiftwatch.kernels.jit import Ints, subkernel

Views = TypeVar("Views")


def views_of(
    result: type[Views], elements: Sequence[tuple[np.dtype[Any], tuple[int, ...]]], entry: int
) -> Callable[[Ints], Views]:
    """A function for kernels, from a block to the named tuple `result` of its arrays.

    `elements` has each array's type and shape, with -1 for a length that only the directory knows.
    The directory has `entry` words for each array: its offset, then its shape.
    """
    if "views" in numba_private.INTACT and not numba_private.JIT_IS_OFF:
        return numba_private.uncounted_views(result, elements, entry)
    return _sliced_views(result, elements, entry)


def _sliced_views(result: Any, elements: Sequence[tuple[np.dtype[Any], tuple[int, ...]]], entry: int) -> Any:
    """numba cannot loop over arrays of different types, so the function is written out."""
    names: dict[str, Any] = {"result": result, "__name__": __name__}
    views = []
    for index, (dtype, fixed) in enumerate(elements):
        offset, *shape = (f"block[{index * entry + word}]" for word in range(1 + len(fixed)))
        words = " * ".join([*shape, f"{dtype.itemsize} // 8"])
        views.append(f"block[{offset} : {offset} + {words}].view(type{index}).reshape(({', '.join(shape)},))")
        names[f"type{index}"] = dtype
    exec(f"def sliced_views(block):\n    return result({', '.join(views)})", names)
    return subkernel(names["sliced_views"])
