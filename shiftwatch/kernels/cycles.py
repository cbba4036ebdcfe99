"""Take a known cycle out of values, one at a time, and keep its profile up to date."""

from math import isnan, nan
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel, leaf_subkernel, row_subkernel

# The columns of a profile. Values are distances from the level, and all after SIZE are mostly NaN.
SHAPE = 0  # the usual value
SIZE = 1  # the usual spread, where 1 is typical
LOW, HIGH = 2, 3  # near an edge whose moment varies, the values on its two sides
LATE = 4  # there, the usual value if the edge comes as late as it may
OTHER = 5  # the last round's value, where it was far from usual
REPEATS = 6  # the rounds in a row in which it was; negative if it was below
COLUMNS = 7

IN_LEVEL, IN_SPREAD = 1, 2  # the parts of a cycle, as bits
SMALLEST_SIZE, LARGEST_SIZE = 0.4, 3.0
# What a phase's usual value and size take up of one round's miss. Quicker ones were noisier on real feeds.
SHAPE_LEARNING, SIZE_LEARNING = 1 / 24, 1 / 48
SHORT_CYCLE = 24  # phases. One with fewer learns over as many values, not as many rounds
LEAST_GAIN = 0.3  # under it, as in an outage, the misses of a scaled cycle are mostly magnified noise
TOLERANCE_PER_MISS = 5.0  # 4 deviations of normal noise, over its mean size
LASTING = 3  # far phases, or rounds, in a row that may be the cycle's new shape; fewer are a spike
ADOPTED = 7  # rounds in a row after which it is

CYCLE = np.dtype(
    [
        ("phases", "i8"),  # 0 if there is no cycle
        ("period", "f8"),
        ("origin", "f8"),  # a moment of phase 0
        ("reference", "f8"),  # if the cycle scales with the level, the level that the profile is for; else 0
        ("tolerance", "f8"),  # values this close are alike
        ("resolution", "f8"),  # and this close, only rounding sets them apart
        ("rate", "f8"),  # at which `level` follows the values
        ("learns", "i8"),  # the parts that the rows keep up to date; 0 while reviews do that
        ("changed_at", "i8"),  # the row at which a change was last refined, if that was since the fit
        ("doubt", "f8"),  # which crossings raise. At 1 it is fitted afresh
        # Changed by each row
        ("level", "f8"),
        ("latest", "f8", 3),
        ("entry", "f8"),  # while an edge has not come, the usual value before it
        ("at_edge", "i8"),
        ("phase", "i8"),  # the one whose misses are being added up
        ("opened", "f8"),  # the moment of the first of them
        ("count", "f8"),
        ("misses", "f8"),
        ("sizes", "f8"),
        # Changed by each phase
        ("baseline", "f8"),  # the level that misses are taken from, over about half a round
        ("past_baseline", "f8"),  # about a round ago
        ("offsets", "f8", 2),  # how far learning has moved the means of SHAPE and SIZE
        ("far_phases", "i8"),  # in a row; negative if below
    ],
    align=True,
)


@row_subkernel
def usual_at(cycle: Any, profile: Floats, moment: float) -> tuple[int, float, float, float]:
    """The nearest phase, the factor that scales the cycle, and the usual distance from the level and size."""
    rounds = (moment - cycle.origin) / cycle.period
    place = (rounds - np.floor(rounds)) * cycle.phases + 1e-6  # a row on a phase must not fall just short
    whole = int(place) if place >= 0 else 0
    phase = whole if whole < cycle.phases else 0
    share, following = max(place - whole - 2e-6, 0.0), phase + 1 if phase + 1 < cycle.phases else 0
    gain = max(cycle.level / cycle.reference, 0.0) if cycle.reference != 0 else 1.0
    shape = profile[phase, SHAPE] + share * (profile[following, SHAPE] - profile[phase, SHAPE])
    size = profile[phase, SIZE] + share * (profile[following, SIZE] - profile[phase, SIZE])
    return phase if share < 0.5 else following, gain, gain * shape, size


@row_subkernel
def remove(cycle: Any, profile: Floats, value: float, moment: float) -> float:
    """`level + (value - level - shape) / size`, or NaN where either of two values would be usual."""
    phase, gain, shape, size = usual_at(cycle, profile, moment)
    if cycle.learns:
        # Rows that are a little out of order do not close a phase.
        if phase != cycle.phase and not 0 <= cycle.opened - moment < cycle.period / 2:
            _learn(cycle, profile, gain)
            cycle.phase, cycle.opened, cycle.count, cycle.misses, cycle.sizes = phase, moment, 0.0, 0.0, 0.0
        miss = value - shape - cycle.baseline
        cycle.count, cycle.misses, cycle.sizes = cycle.count + 1, cycle.misses + miss, cycle.sizes + abs(miss)
    latest = cycle.latest
    recent = max(min(latest[0], latest[1]), min(max(latest[0], latest[1]), latest[2]))
    away = value - recent
    is_like_other = abs(away - gain * profile[phase, OTHER]) < min(cycle.tolerance, abs(away - shape))
    # While the level moves, an odd stretch is more likely part of a ramp.
    if is_like_other and abs(cycle.baseline - cycle.past_baseline) <= cycle.tolerance / 2:
        return nan
    was_at_edge, cycle.at_edge = cycle.at_edge, not isnan(profile[phase, LATE])
    if cycle.at_edge:
        shape = gain * profile[phase, LATE]
        if not was_at_edge:
            cycle.entry = shape
        if not abs(away - cycle.entry) <= cycle.tolerance:  # the edge has come
            cycle.entry = nan
            shape = min(max(away, gain * profile[phase, LOW]), gain * profile[phase, HIGH])
            if abs(away - shape) <= cycle.tolerance:
                return nan
    result = value - shape if size == 1 else cycle.level + (value - shape - cycle.level) / size
    if abs(result - latest[0]) <= cycle.resolution:
        result = latest[0]
    if not cycle.at_edge:
        latest[2], latest[1], latest[0] = latest[1], latest[0], result
        cycle.level += cycle.rate * (recent - cycle.level)
    return result


@leaf_subkernel
def _learn(cycle: Any, profile: Floats, gain: float) -> None:
    """Move the phase that has ended towards its values. If they were far from usual, only note them.

    Each move takes back half of the offset, so that a change in all phases is left for the detector.
    """
    phase, phases = cycle.phase, cycle.phases
    if not (cycle.count and 0 <= phase < phases and gain > LEAST_GAIN):
        return
    if not isnan(profile[phase, LATE]):  # an edge may come at any of these phases
        profile[phase, OTHER] = nan
        return
    size, each, share = profile[phase, SIZE], 1 / phases, 1 / cycle.count
    miss, limit = cycle.misses * share, cycle.tolerance * size
    pace, clipped = min(phases / SHORT_CYCLE, 1.0), min(max(miss, -limit / 2), limit / 2)
    side, rate = int(miss > limit) - int(miss < -limit), 2 * each * pace
    if side or cycle.far_phases:
        _note_far(cycle, profile, side, miss, gain)
    cycle.baseline += rate * clipped
    cycle.past_baseline += rate / 2 * (cycle.baseline - cycle.past_baseline)
    if not side:
        profile[phase, OTHER] = profile[phase, REPEATS] = nan
        if cycle.learns & IN_LEVEL:
            move = SHAPE_LEARNING * pace * clipped / gain - cycle.offsets[SHAPE] / 2
            profile[phase, SHAPE] += move
            cycle.offsets[SHAPE] += move * each
    if abs(cycle.far_phases) < 2 and limit > 0:
        excess = TOLERANCE_PER_MISS * min(cycle.sizes * share / limit, 0.6) - 1
        cycle.tolerance = max(cycle.tolerance * (1 + rate / 16 * excess), cycle.resolution)
        if cycle.learns & IN_SPREAD:
            resized = size * (1 + SIZE_LEARNING * pace * excess) - cycle.offsets[SIZE] / 2
            profile[phase, SIZE] = min(max(resized, SMALLEST_SIZE), LARGEST_SIZE)
            cycle.offsets[SIZE] += (profile[phase, SIZE] - size) * each


@leaf_subkernel
def _note_far(cycle: Any, profile: Floats, side: int, miss: float, gain: float) -> None:
    """Tell a spike, a new shape and a new level apart. `side` is the sign of a far miss, or else 0."""
    phase, length, goes_on = cycle.phase, abs(cycle.far_phases), side * cycle.far_phases > 0
    is_level = goes_on and 2 * length >= cycle.phases
    cycle.far_phases = 0 if is_level else cycle.far_phases + side if goes_on else side
    if is_level:
        cycle.baseline += miss
        profile[phase, OTHER] = profile[phase, REPEATS] = nan
    elif side and cycle.learns & IN_LEVEL:
        odd, rounds = profile[phase, SHAPE] + miss / gain, side * profile[phase, REPEATS] + 1
        rounds = rounds if rounds > 1 else 1.0
        if abs(odd - profile[phase, OTHER]) * gain < cycle.tolerance:
            odd = (odd + (rounds - 1) * profile[phase, OTHER]) / rounds
        if rounds >= ADOPTED:
            profile[phase, SHAPE], odd, rounds = odd, nan, nan
        profile[phase, OTHER], profile[phase, REPEATS] = odd, side * rounds
    for _ in range(min(length, cycle.phases) if is_level or (not goes_on and length < LASTING) else 0):
        phase = phase - 1 if phase else cycle.phases - 1
        if is_level:
            profile[phase, REPEATS] = nan
        if not abs(profile[phase, REPEATS]) >= LASTING:
            profile[phase, OTHER] = nan


@kernel
def remove_all(cycles: Any, profile: Floats, values: Floats, clock: Floats, levels: Floats) -> None:
    """`remove`, in place, where the level at each row is known."""
    cycle = cycles[0]
    for i in range(len(values)):
        if not isnan(values[i]):
            cycle.level = levels[i]
            values[i] = remove(cycle, profile, values[i], clock[i])
