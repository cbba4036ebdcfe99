"""A monitor's arrays, laid out in one block.

numba takes about 40 ns to unwrap each array that it is passed, which is more than a row's arithmetic.
So kernels are passed the block alone, and find the arrays through a directory at its start.
"""

from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.kernels.blocks import views_of
from shiftwatch.kernels.cycles import COLUMNS, CYCLE
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.live.bins import GRID, GRIDS
from shiftwatch.kernels.live.prepare import COLUMN
from shiftwatch.kernels.live.runs import RUNS

LAGS = 4
FEATURES = LAGS + 2  # the lags, then a fast and a slow moving average
TERMS = FEATURES + 2  # a channel's regression has the features, time, and the value itself
CELLS = 65
STEPS = 4  # a window is evaluated this many times over its length
# What a channel may be owed: a fit; its runs begun afresh; and their sizes learnt again, from all kept rows.
REFIT, RERUN, RELEARN = 1, 2, 4
AT_ONCE = 0  # as the row of a review

CLOCK = np.dtype(
    [
        ("rows", "i8"),
        ("missing", "i8"),
        ("due", "i8"),  # kernels hand back control once this many rows are in
        ("review_at", "i8"),  # and these
        ("watching", "i8"),
        ("is_waiting", "i8"),  # for the rows that will refine a crossing
        ("patience", "i8"),  # so many missing residuals in a row ask for a new fit; 0 for never
        ("score", "f8"),
        ("shares_volatility", "i8"),
        ("measured_at", "i8"),  # when the channels' joint law was last measured; 0 if it must be again
        ("blip_at", "i8"),  # the end of the last one
        ("budget", "f8"),  # the one that the limits are for
        ("long_due", "i8"),  # the next row at which a longer window is evaluated
        ("long_top", "f8"),  # and the largest of their ratios
        ("joint", "i8"),  # whether a model makes the residuals; if not, they are the prepared rows
        ("transform", "i8"),  # the declared one, as a form of `prepare`
        ("timed", "i8"),  # whether moments come from the times; if not, they count rows
        ("moment", "f8"),  # the last row's
        ("step", "f8"),  # the usual time between rows; 0 until it is known
    ],
    align=True,
)

CHANNEL = np.dtype(
    [
        # Changed by each row
        ("wanted", "i8"),  # values still to come before a new fit is worth making
        ("owed", "i8"),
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
        ("was_restless", "f8"),  # in fits with enough rows to tell drift from dependence
        ("clustered", "i8"),  # 1 if it was found to be, 2 if declared
        ("stuck_after", "i8"),
        ("base", "f8"),
        ("knee", "f8"),  # see `unskewed`; 0 for a channel that is not skewed
        ("offset", "f8"),
        ("scale", "f8"),
        ("fence", "f8"),
        ("jump", "f8"),
        ("slope", "f8"),
        ("origin", "f8"),
        ("weights", "f8", FEATURES),
        ("table", "f8", (CELLS, 2)),  # the level and spread scores of each cell of residuals
        ("table_variance", "f8", 2),
        ("fitted", "f8"),
        ("fit_stop", "i8"),  # the row after those fitted
        ("doubt", "f8"),  # the relative variance of the long-run gain that the weights imply
        ("gram", "f8", (TERMS, TERMS)),
        ("gram_rows", "f8"),
        # Set by a change
        ("since", "i8"),
        ("runs_since", "i8"),
        ("ready_at", "i8"),  # a channel that joins late has a warm-up of its own
        ("settling", "i8"),
        ("trending", "i8"),
        ("prior", "f8", (TERMS, TERMS)),
        ("prior_rows", "f8"),
    ],
    align=True,
)


class Arrays(NamedTuple):
    """Components are the level scores of all channels, then spread, then dynamics, then the products."""

    clock: Any
    row: Floats  # room for a row that came alone
    scores: Floats  # component: the latest row's
    channels: Any
    regressors: Floats  # regressor x (centre, 1 / scale, gain)
    pairs: Ints  # product x (channel, regressor)
    families: Ints  # family x (first component, stop, index of its shortest window, whether it is of spread)
    caps: Floats  # family: the largest sum of squared scores in one row; negative to centre them instead
    windows: Ints
    grid: Ints  # window: the number of rows at its next evaluation
    ratios: Floats  # window: its largest statistic, where 1 is the threshold
    limits: Floats  # window x family x (1 / sparse threshold, dense mean, 1 / (dense threshold - mean))
    totals: Floats  # component x (sum, count), since the regime began
    marks: Floats  # window x step x component x (sum, count): the totals at past evaluations
    variances: Floats  # window x component: the variance of its sum, per row
    history: Floats  # a ring of prepared rows, whose length is a power of two
    raw: Floats  # the same rows, with no more than the declared transform
    times: Ints  # and their times, as (number, kind)
    cells: Any  # and their residuals' cells
    columns: Any
    cycles: Any  # column
    profiles: Floats  # column x phase x the columns of `kernels.cycles`
    grids: Any
    bins: Any  # bin x column x (mean, mean step): each grid has a ring of them
    runs: Any  # channel
    laws: Floats  # family: what `joint_law` last gave
    dense_limits: Floats  # window x family: the last of its `limits`, before any allowance
    rates: Floats  # family: the false alarms a row of (one component's sparse test, its dense test, a run)
    records: Floats  # window x (each component, then each family's dense test) x the numbers of `record`


FLOAT, INT = np.dtype("f8"), np.dtype("i8")
ANY = -1
# The element type and the shape of each array. Lengths that never vary are compiled into the kernels.
ELEMENTS: dict[str, tuple[np.dtype[Any], tuple[int, ...]]] = {
    "clock": (CLOCK, (1,)),
    "row": (FLOAT, (1, ANY)),
    "scores": (FLOAT, (ANY,)),
    "channels": (CHANNEL, (ANY,)),
    "regressors": (FLOAT, (ANY, 3)),
    "pairs": (INT, (ANY, 2)),
    "families": (INT, (ANY, 4)),
    "caps": (FLOAT, (ANY,)),
    "windows": (INT, (ANY,)),
    "grid": (INT, (ANY,)),
    "ratios": (FLOAT, (ANY,)),
    "limits": (FLOAT, (ANY, ANY, 3)),
    "totals": (FLOAT, (ANY, 2)),
    "marks": (FLOAT, (ANY, STEPS, ANY, 2)),
    "variances": (FLOAT, (ANY, ANY)),
    "history": (FLOAT, (ANY, ANY)),
    "raw": (FLOAT, (ANY, ANY)),
    "times": (INT, (ANY, 2)),
    "cells": (np.dtype("u1"), (ANY, ANY)),
    "columns": (COLUMN, (ANY,)),
    "cycles": (CYCLE, (ANY,)),
    "profiles": (FLOAT, (ANY, ANY, COLUMNS)),
    "grids": (GRID, (GRIDS,)),
    "bins": (np.dtype("f4"), (ANY, ANY, 2)),
    "runs": (RUNS, (ANY,)),
    "laws": (FLOAT, (ANY, 3)),
    "dense_limits": (FLOAT, (ANY, ANY)),
    "rates": (FLOAT, (ANY, 3)),
    "records": (FLOAT, (ANY, ANY, 5)),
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


arrays_of = views_of(Arrays, list(ELEMENTS.values()), ENTRY)
