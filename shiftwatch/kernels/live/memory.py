"""A monitor's arrays, laid out in one block.

numba takes about 40 ns to unwrap each array that it is passed, which is more than a row's arithmetic.
So kernels are passed the block alone, and find the arrays through a directory at its start.
"""

from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np

from shiftwatch.kernels.blocks import views_of
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.live.bins import GRID, GRIDS
from shiftwatch.kernels.live.cycles import CYCLE, MOST_CYCLES, TABLE_WIDTH
from shiftwatch.kernels.live.forms import COLUMN
from shiftwatch.kernels.live.plain import PLAIN
from shiftwatch.kernels.live.predictor import CHANNEL
from shiftwatch.kernels.live.tuning import TUNING_RECORD

STEPS = 4  # a window is evaluated this many times over its length
NEVER = 1 << 60
# Why a row needs attention, as bits.
PLAIN_CROSSED, MODEL_CROSSED, SPIKED, WENT_MISSING, NEEDS_FIT, IS_DUE = (1 << bit for bit in range(6))
# How a component of the model view is heard.
MUTED, CORROBORATED, ALONE = range(3)

CLOCK = np.dtype(
    [
        ("rows", "i8"),
        ("missing", "i8"),
        ("due", "i8"),  # kernels hand back control once this many rows are in
        ("signals", "i8"),  # why they did
        ("watching", "i8"),  # whether the warm-up is over
        ("score", "f8"),
        ("held_score", "f8"),  # of the alarms that wait to be refined
        ("long_due", "i8"),  # the next row at which a longer window is evaluated
        ("long_top", "f8"),  # and the largest of their ratios
        ("timed", "i8"),  # whether timestamps come from the times; if not, they count rows
        ("timestamp", "f8"),  # the last row's
        ("step", "f8"),  # the usual time between rows; 0 until it is known
        ("dated", "i8"),
        ("ready_at", "i8"),  # the end of the warm-up
        ("review_at", "i8"),
        ("reviewed_at", "i8"),
        ("look_at", "i8"),  # for a level that has crept
        ("measured_at", "i8"),  # when the channels' joint law was last measured; 0 if it must be again
        ("budget", "f8"),  # in rows
        # From the settings
        ("joint", "i8"),  # whether a model makes the residuals; if not, they are the kept rows
        ("patience", "i8"),  # so many missing residuals in a row ask for a new fit; 0 for never
        ("transform", "i8"),
        ("has_plain", "i8"),
        ("has_model", "i8"),
        ("margin", "f8"),
        ("wide_margin", "f8"),
        ("price_margin", "f8"),
    ],
    align=True,
)


class Arrays(NamedTuple):
    """Components are the level scores of all residuals, then spread, then dynamics, then the products."""

    clock: Any
    tuning: Any
    row: Floats  # room for a row that came alone
    # Rings of the kept rows, whose length is a power of two
    raw: Floats  # with no more than the declared transform
    history: Floats  # less what is usual
    sizes: Any  # by which their cycles widen the limits
    times: Ints  # as (number, kind)
    cells: Any  # of the residuals
    # What is usual
    columns: Any
    cycles: Any  # column x cycle
    tables: Any  # column x the phases of all its cycles x the columns of `cycles`
    grids: Any
    bins: Any  # bin x column: each grid has a ring of them
    # The plain view
    plain: Any  # residual
    # The model view
    channels: Any  # residual
    scores: Floats  # component: the latest row's
    owners: Ints  # component: its residual
    voices: Ints  # component
    regressors: Floats  # regressor x (centre, 1 / scale, gain)
    pairs: Ints  # product x (residual, regressor)
    families: Ints  # family x (first component, stop, index of its shortest window, kind of score)
    caps: Floats  # family: the largest sum of squared scores in one row
    laws: Floats  # family: what `joint_law` last gave
    windows: Ints
    grid: Ints  # window: the number of rows at its next evaluation
    ratios: Floats  # window: its largest statistic, where 1 is the limit
    limits: Floats  # window x family x (1 / sparse limit, dense mean, 1 / (dense limit - mean))
    totals: Floats  # component x (sum, count), since the regime began
    marks: Floats  # window x step x component x (sum, count): the totals at past evaluations
    variances: Floats  # window x component: the variance of its sum, per row
    moments: Floats  # (count, variance, third moment) x component, of the fitted scores
    autocorrelations: Floats  # (now, inherited) x (each scale, then the rows behind them) x component
    inflation: Floats  # scale x component: the long-run variance over the variance


FLOAT, INT, SINGLE = np.dtype("f8"), np.dtype("i8"), np.dtype("f4")
ANY = -1
# The element type and the shape of each array. Lengths that never vary are compiled into the kernels.
ELEMENTS: dict[str, tuple[np.dtype[Any], tuple[int, ...]]] = {
    "clock": (CLOCK, (1,)),
    "tuning": (TUNING_RECORD, (1,)),
    "row": (FLOAT, (1, ANY)),
    "raw": (FLOAT, (ANY, ANY)),
    "history": (FLOAT, (ANY, ANY)),
    "sizes": (SINGLE, (ANY, ANY)),
    "times": (INT, (ANY, 2)),
    "cells": (np.dtype("u1"), (ANY, ANY)),
    "columns": (COLUMN, (ANY,)),
    "cycles": (CYCLE, (ANY, MOST_CYCLES)),
    "tables": (SINGLE, (ANY, ANY, TABLE_WIDTH)),
    "grids": (GRID, (GRIDS,)),
    "bins": (SINGLE, (ANY, ANY)),
    "plain": (PLAIN, (ANY,)),
    "channels": (CHANNEL, (ANY,)),
    "scores": (FLOAT, (ANY,)),
    "owners": (INT, (ANY,)),
    "voices": (INT, (ANY,)),
    "regressors": (FLOAT, (ANY, 3)),
    "pairs": (INT, (ANY, 2)),
    "families": (INT, (ANY, 4)),
    "caps": (FLOAT, (ANY,)),
    "laws": (FLOAT, (ANY, 3)),
    "windows": (INT, (ANY,)),
    "grid": (INT, (ANY,)),
    "ratios": (FLOAT, (ANY,)),
    "limits": (FLOAT, (ANY, ANY, 3)),
    "totals": (FLOAT, (ANY, 2)),
    "marks": (FLOAT, (ANY, STEPS, ANY, 2)),
    "variances": (FLOAT, (ANY, ANY)),
    "moments": (FLOAT, (3, ANY)),
    "autocorrelations": (FLOAT, (2, ANY, ANY)),
    "inflation": (FLOAT, (ANY, ANY)),
}
ENTRY = 5  # words of the directory for each array: its offset, then its shape
ROWS_AT = ENTRY * len(ELEMENTS)  # the clock is the first array, and `rows` its first field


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
