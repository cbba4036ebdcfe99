"""What must always hold, whatever the channels' habits and whatever went wrong before."""

from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.kernels.live.forms import ANGLE, PRICE, TOTAL
from shiftwatch.kernels.live.plain import BURST
from shiftwatch.stream.monitor import last_passed_over
from tests.feeds import FAULTS, HABITS, add_fault, mixture

ROWS = 1200
GLARING, LASTING = 4.0, 3
LONGEST_WAIT = 100


def feed(seed, widths=(1, 2, 5, 12), **options):
    return mixture(np.random.default_rng(seed), ROWS, widths[seed % len(widths)], **options)


def level_and_record(monitor, j, sign):
    """Where the channel just was, and its record for a move this way, in the form in which it is watched."""
    view = monitor._life.block.arrays.plain[j]
    inverse = float(view["inverse_records"][BURST, int(sign < 0)])
    return float(view["reference"]), float(view["size"]) / inverse if inverse else np.inf


def watched(monitor, j):
    """Its latest values less what is usual, and by how much its cycles widened the last one's limits."""
    block = monitor._life.block
    return block.kept(block.rows - LASTING)[:, j], float(block.kept(block.rows - 1, block.arrays.sizes)[0, j])


def with_move(monitor, rows, j, sign, stays):
    """The next rows, with channel j a little over 4 records from where it just was. None if it cannot be."""
    unmoved, rows = copy(monitor), rows.copy()
    unmoved.update_many(rows[:LASTING])
    (level, record), (values, size) = level_and_record(monitor, j, sign), watched(unmoved, j)
    record = max(record * size, level_and_record(unmoved, j, sign)[1], 1e-6)
    move = np.zeros(len(rows))
    move[:LASTING] = level + sign * 1.1 * GLARING * record - values
    move[LASTING:] = stays * move[:LASTING].mean()
    form = monitor._life.block.arrays.columns["form"][j]
    if not np.isfinite(move).all() or (form == PRICE and np.abs(move).max() > 50):
        return None
    if form == PRICE:
        rows[:, j] *= np.exp(move)
    else:
        rows[:, j] += move.cumsum() if form == TOTAL else move
    if form == ANGLE:
        rows[:, j] %= 360
    return rows


def is_named(monitor, rows, j, sign):
    """None if the move proves to be under 4 records, as one of more than half a turn does."""
    events = monitor.update_many(rows[: LASTING - 1])
    level, record = level_and_record(monitor, j, sign)
    events += monitor.update_many(rows[LASTING - 1 : LASTING])
    values = watched(monitor, j)[0]
    if not (sign * (values - level)).min() >= GLARING * max(record, level_and_record(monitor, j, sign)[1]):
        return None
    events += monitor.update_many(rows[LASTING:]) + monitor.flush()
    return any(j in event.channels for event in events)


def glaring_moves(seed):
    """(row, channel, habit, whether it was named) of moves after the warm-up, after faults, and anywhere."""
    x, habits, faults = feed(seed, (1, 2, 5, 12, 1, 3, 6, 100))
    rng, monitor = np.random.default_rng([seed, 1]), sw.Monitor()
    rows = {
        100,
        *rng.integers(100, ROWS, 2),
        *(row + rng.integers(1, 2**k) for row in faults for k in (4, 7)),
    }
    for row in sorted(int(row) for row in rows if row < ROWS - LONGEST_WAIT):
        monitor.update_many(x[monitor.rows : row])
        j, sign = int(rng.integers(len(habits))), rng.choice([-1, 1])
        moved = with_move(monitor, x[row : row + LONGEST_WAIT], j, sign, stays=rng.random() < 0.5)
        yield row, j, habits[j], None if moved is None else is_named(copy(monitor), moved, j, sign)


def moves_in_a_fault(seed):
    """(row, channel, habit, whether it was named) of moves in channels whose alarms wait, if any do."""
    rng, monitor = np.random.default_rng([seed, 2]), sw.Monitor()
    x, habits, _ = mixture(rng, 600, 8, ("normal", "gaps") if seed % 2 else tuple(HABITS), faults=0)
    for j, habit in enumerate(habits):
        add_fault(rng, x[:, j], habit, rng.choice(FAULTS), 400)
    for row in np.unique(rng.integers(401, 500, 10)).tolist():
        monitor.update_many(x[monitor.rows : row])
        waiting = np.flatnonzero(monitor._life.block.arrays.plain["is_pending"])
        j, sign = int(rng.choice(waiting if len(waiting) else 8)), rng.choice([-1, 1])
        moved = with_move(monitor, x[row:], j, sign, stays=rng.random() < 0.3)
        yield row, j, habits[j], None if moved is None else is_named(copy(monitor), moved, j, sign)


@pytest.mark.parametrize(
    ("moves_of", "seeds"),
    [(glaring_moves, range(16)), (moves_in_a_fault, [*range(22), 1094, 1099, 1145])],
    ids=["anywhere", "in a fault"],
)
def test_a_glaring_move_is_always_named(moves_of, seeds):
    moves = [(seed, *move) for seed in seeds for move in moves_of(seed)]
    assert [move for move in moves if move[-1] is False] == []
    assert sum(move[-1] is True for move in moves) > len(moves) / 2


class Step(NamedTuple):
    score: float
    events: list
    passed_over: list
    afresh: list  # the channels whose regime has another start
    totals: set  # the channels whose levels are rates


@cache
def steps_of(seed, **options):
    """What a monitor did at each row; the last also has what the feed's end brought."""
    x, monitor, steps = feed(seed)[0], sw.Monitor(**options), []
    starts = np.zeros(x.shape[1], int)
    for row in range(ROWS):
        events = monitor.update_many(x[row : row + 1])
        score = monitor.scores.item(0)
        events += monitor.flush() if row == ROWS - 1 else []
        arrays = monitor._life.block.arrays
        afresh, starts = np.flatnonzero(arrays.channels["since"] != starts), arrays.channels["since"].copy()
        totals = set(np.flatnonzero(arrays.columns["form"] == TOTAL).tolist())
        steps.append(Step(score, events, list(last_passed_over(monitor)), afresh.tolist(), totals))
    assert sum(monitor.passed_over.values()) == sum(len(step.passed_over) for step in steps)
    return steps


SEEDS = range(8)
FILTERS = pytest.mark.parametrize(
    "options", [{}, {"min_severity": 4, "direction": "up"}], ids=["all", "some"]
)


def unnamed_restarts(steps):
    for row, step in enumerate(steps):
        named = {j for told in step.events + step.passed_over for j in told.channels}
        yield from ((row, j) for j in step.afresh if j not in named)


@FILTERS
def test_no_channel_starts_afresh_unless_it_is_named(options):
    runs = [steps_of(seed, **options) for seed in SEEDS]
    assert [(seed, *case) for seed in SEEDS for case in unnamed_restarts(runs[seed])] == []
    assert sum(len(step.afresh) for steps in runs for step in steps) >= len(runs)


def high_scores(steps):
    """(first row, whether it is explained) of each run of them. A score holds while its alarm waits."""
    edges = np.flatnonzero(np.diff([0, *(step.score >= 1 for step in steps), 0]))
    for start, stop in edges.reshape(-1, 2).tolist():
        yield (
            start,
            any(
                any(event.kind == "alarm" and event.aspect != "missing" for event in step.events)
                or any(passed.reason != "spike" for passed in step.passed_over)
                for step in steps[start:stop]
            ),
        )


@FILTERS
def test_a_score_of_one_has_an_alarm_or_a_reason(options):
    runs = [(seed, *run) for seed in SEEDS for run in high_scores(steps_of(seed, **options))]
    assert [run for run in runs if not run[-1]] == []
    assert len(runs) >= len(SEEDS)


def levels_told(seed):
    """(row, channel, level, lowest, highest). A total's levels are those of its rate."""
    x, steps = feed(seed)[0], steps_of(seed, spikes=True)
    for row, step in enumerate(steps):
        for event in (event for event in step.events if event.aspect in ("level", "spike")):
            for j, *levels in zip(event.channels, event.before, event.after, strict=True):
                rows = np.flatnonzero(np.isfinite(x[: row + 1, j]))
                had = np.diff(x[rows, j]) / np.diff(rows) if j in steps[row - 1].totals else x[rows, j]
                yield from ((row, j, level, had.min(), had.max()) for level in levels if level is not None)


def is_within(level, lowest, highest):
    rounding = 1e-9 * max(abs(lowest), abs(highest))
    return lowest - rounding <= level <= highest + rounding


def test_a_level_lies_within_the_values_that_its_channel_has_had():
    levels = [(seed, *level) for seed in SEEDS for level in levels_told(seed)]
    assert [level for level in levels if not is_within(*level[-3:])] == []
    assert len(levels) >= len(SEEDS)


def alarm_rows(table):
    return [event.at for event in sw.Monitor().update_many(table) if event.kind == "alarm"]


def renamed(rng, x):
    names = ["price", "close", "requests_total", "wind_direction", "count", "temperature", "status", "id"]
    return pd.DataFrame(x, columns=[f"{j}_{rng.choice(names)}" for j in rng.permutation(x.shape[1])])


def reordered(rng, x):
    return x[:, rng.permutation(x.shape[1])]


def scaled(rng, x):
    return x * 10 ** rng.uniform(-6, 6, x.shape[1])


def rows_with_and_without(alter, seed):
    # An angle in another unit is no angle: nothing but the unit says where it wraps.
    habits = tuple(habit for habit in HABITS if habit != "angle" or alter is not scaled)
    x = feed(seed, (2, 5, 12), habits=habits)[0]
    return alarm_rows(alter(np.random.default_rng(seed), x)), alarm_rows(x)


@pytest.mark.parametrize("alter", [renamed, reordered, scaled])
def test_names_order_and_units_move_no_alarm(alter):
    runs = {seed: rows_with_and_without(alter, seed) for seed in range(18)}
    assert {seed: set(new) ^ set(old) for seed, (new, old) in runs.items() if set(new) != set(old)} == {}
    assert sum(len(old) for _, old in runs.values()) >= len(runs)
