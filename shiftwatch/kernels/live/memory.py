"""A monitor's arrays, laid out in one block.

numba takes about 40 ns to unwrap each array that it is passed, which is more than a row's arithmetic.
So kernels are passed the block alone, and find the arrays through a directory at its start.
"""

from collections.abc import Callable, Mapping
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from shiftwatch.kernels.jit import Floats, Ints

LAGS = 4
FEATURES = LAGS + 2  # the lags, then a fast and a slow moving average
TERMS = FEATURES + 2  # a channel's regression has the features, time, and the value itself
CELLS = 65
STEPS = 4  # a window is evaluated this many times over its length

CLOCK = np.dtype(
    [
        ("rows", "i8"),
        ("missing", "i8"),
        ("due", "i8"),  # kernels hand back control once this many rows are in
        ("fitted_at", "i8"),
        ("watching", "i8"),
        ("patience", "i8"),  # so many missing residuals in a row ask for a new fit; 0 for never
        ("score", "f8"),
    ],
    align=True,
)

CHANNEL = np.dtype(
    [
        # Changed by each row
        ("wanted", "i8"),  # values still to come before a new fit is worth making
        ("absent", "i8"),
        ("seen", "i8"),
        ("repeats", "i8"),
        ("beyond", "i8"),  # residuals in a row that were past the jump limit
        ("previous", "f8"),
        ("lean", "f8"),  # the last score, clipped
        ("excess", "f8"),  # the last residual, if it was held back as a possible spike
        ("volatility", "f8"),
        ("features", "f8", FEATURES),
        # Set by a fit
        ("ready", "i8"),
        ("filtered", "i8"),
        ("wanders", "i8"),  # the weights sum to 1
        ("restless", "f8"),  # the share of variance that slow drift has lately had
        ("clustered", "i8"),
        ("stuck_after", "i8"),
        ("base", "f8"),
        ("offset", "f8"),
        ("scale", "f8"),
        ("fence", "f8"),
        ("jump", "f8"),
        ("middle", "f8"),
        ("reach", "f8"),  # how far from the middle drift is expected to go
        ("boost", "f8"),  # undoes the allowance for drift, for values that stay past the jump or the reach
        ("slope", "f8"),
        ("origin", "f8"),
        ("weights", "f8", FEATURES),
        ("table", "f8", (CELLS, 2)),  # the level and spread scores of each cell of residuals
        ("table_variance", "f8", 2),
        ("fitted", "f8"),
        ("doubt", "f8"),  # the relative variance of the long-run gain that the weights imply
        ("gram", "f8", (TERMS, TERMS)),
        ("gram_rows", "f8"),
        # Set by a change
        ("since", "i8"),
        ("settling", "i8"),
        ("was_restless", "f8"),
        ("trending", "i8"),
        ("prior", "f8", (TERMS, TERMS)),
        ("prior_rows", "f8"),
    ],
    align=True,
)


class Arrays(NamedTuple):
    """Components are the level scores of all channels, then spread, then dynamics, then the products."""

    clock: Any
    row: Floats  # room for a row that came as one number
    scores: Floats  # component: the latest row's
    channels: Any
    regressors: Floats  # regressor x (centre, 1 / scale, gain)
    pairs: Ints  # product x (channel, regressor)
    families: Ints  # family x (first component, stop, index of its shortest window)
    caps: Floats  # family: the largest sum of squared scores in one row
    windows: Ints
    grid: Ints  # window: the number of rows at its next evaluation
    ratios: Floats  # window: its largest statistic, where 1 is the threshold
    limits: Floats  # window x family x (1 / sparse threshold, dense mean, 1 / (dense threshold - mean))
    totals: Floats  # component x (sum, count), since the regime began
    marks: Floats  # window x step x component x (sum, count): the totals at past evaluations
    variances: Floats  # window x component: the variance of its sum, per row
    history: Floats  # a ring of prepared rows, whose length is a power of two


FLOAT, INT = np.dtype("f8"), np.dtype("i8")
ANY = -1
# The element type and the shape of each array. Lengths that never vary are compiled into the kernels.
ELEMENTS: dict[str, tuple[np.dtype[Any], tuple[int, ...]]] = {
    "clock": (CLOCK, (1,)),
    "row": (FLOAT, (1, 1)),
    "scores": (FLOAT, (ANY,)),
    "channels": (CHANNEL, (ANY,)),
    "regressors": (FLOAT, (ANY, 3)),
    "pairs": (INT, (ANY, 2)),
    "families": (INT, (ANY, 3)),
    "caps": (FLOAT, (ANY,)),
    "windows": (INT, (ANY,)),
    "grid": (INT, (ANY,)),
    "ratios": (FLOAT, (ANY,)),
    "limits": (FLOAT, (ANY, ANY, 3)),
    "totals": (FLOAT, (ANY, 2)),
    "marks": (FLOAT, (ANY, STEPS, ANY, 2)),
    "variances": (FLOAT, (ANY, ANY)),
    "history": (FLOAT, (ANY, ANY)),
}
ENTRY = 5  # words of the directory for each array: its offset, then its shape


def allocate(lengths: Mapping[str, tuple[int, ...]]) -> tuple[Ints, Arrays]:
    """A zeroed block, and views of its arrays. `lengths` gives those that ELEMENTS leaves open."""
    shapes = {}
    directory: list[int] = []
    size = ENTRY * len(ELEMENTS)
    for name, (dtype, fixed) in ELEMENTS.items():
        given = iter(lengths.get(name, ()))
        shapes[name] = tuple([next(given) if known == ANY else known for known in fixed])
        directory += (size, *shapes[name], 0, 0, 0)[:ENTRY]
        size += prod(shapes[name]) * dtype.itemsize // 8
    memory = np.zeros(size, np.int64)
    memory[: len(directory)] = directory
    return memory, Arrays._make(
        np.ndarray(shapes[name], dtype, memory, 8 * offset)
        for (name, (dtype, _)), offset in zip(ELEMENTS.items(), directory[::ENTRY], strict=True)
    )


def _arrays_of(_: Any, block: Any) -> Any:
    """The same views inside a kernel. They are not reference-counted, so they must not outlive it."""
    kinds = [types.Array(from_dtype(dtype), len(shape), "C") for dtype, shape in ELEMENTS.values()]
    result = types.NamedTuple(kinds, Arrays)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(block)(context, builder, arguments[0]).data
        views = []
        for index, (kind, (dtype, fixed)) in enumerate(zip(kinds, ELEMENTS.values(), strict=True)):
            words = range(index * ENTRY, index * ENTRY + 1 + kind.ndim)
            offset, *shape = (builder.load(cgutils.gep_inbounds(builder, start, word)) for word in words)
            # The mask changes nothing, but lets LLVM drop its checks for negative indices.
            shape = [
                builder.and_(length, length.type(2**40 - 1)) if known == ANY else length.type(known)
                for length, known in zip(shape, fixed, strict=True)
            ]
            strides = [context.get_constant(types.intp, dtype.itemsize)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            view = context.make_array(kind)(context, builder)
            data = builder.bitcast(builder.gep(start, [offset]), view.data.type)
            populate_array(view, data, shape, strides, strides[-1], None)
            views.append(view._getvalue())
        return context.make_tuple(builder, result, views)

    return result(block), generate


arrays_of = cast(Callable[[Ints], Arrays], intrinsic(_arrays_of))
