"""Take a known cycle out of values, one at a time."""

from math import floor, isnan, nan
from typing import Any

import numpy as np

from shiftwatch.kernels.jit import Floats, kernel, row_subkernel

# The columns of a profile. All but SIZE are distances from the level, and the last four are mostly NaN.
SHAPE = 0  # the usual value
SIZE = 1  # the usual spread, where 1 is typical
LOW, HIGH = 2, 3  # near an edge whose moment varies, the values on its two sides
LATE = 4  # there, the usual value if the edge comes as late as it may
OTHER = 5  # the last round's value, where it was far from usual
COLUMNS = 6

CYCLE = np.dtype(
    [
        ("phases", "i8"),  # 0 if there is no cycle
        ("period", "f8"),
        ("origin", "f8"),  # a moment of phase 0
        ("reference", "f8"),  # if the cycle scales with the level, the level that the profile is for; else 0
        ("tolerance", "f8"),  # values this close are alike
        ("resolution", "f8"),  # and this close, only rounding sets them apart
        ("rate", "f8"),  # at which `level` follows the values
        # Changed by each row
        ("level", "f8"),
        ("latest", "f8", 3),
        ("entry", "f8"),  # while an edge has not come, the usual value before it
        ("at_edge", "i8"),
    ],
    align=True,
)


@row_subkernel
def usual_at(cycle: Any, profile: Floats, moment: float) -> tuple[int, float, float, float]:
    """The nearest phase, the factor that scales the cycle, and the usual distance from the level and size."""
    rounds = (moment - cycle.origin) / cycle.period
    place = (rounds - np.floor(rounds)) * cycle.phases + 1e-6  # a row on a phase must not fall just short
    phase = int(place) % cycle.phases if place >= 0 else 0
    share, following = max(place - floor(place) - 2e-6, 0.0), (phase + 1) % cycle.phases
    gain = max(cycle.level / cycle.reference, 0.0) if cycle.reference != 0 else 1.0
    shape = profile[phase, SHAPE] + share * (profile[following, SHAPE] - profile[phase, SHAPE])
    size = profile[phase, SIZE] + share * (profile[following, SIZE] - profile[phase, SIZE])
    return phase if share < 0.5 else following, gain, gain * shape, size


@row_subkernel
def remove(cycle: Any, profile: Floats, value: float, moment: float) -> float:
    """`level + (value - level - shape) / size`, or NaN where either of two values would be usual."""
    phase, gain, shape, size = usual_at(cycle, profile, moment)
    latest = cycle.latest
    recent = max(min(latest[0], latest[1]), min(max(latest[0], latest[1]), latest[2]))
    away = value - recent
    if abs(away - gain * profile[phase, OTHER]) < min(cycle.tolerance, abs(away - shape)):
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


@kernel
def remove_all(cycles: Any, profile: Floats, values: Floats, clock: Floats, levels: Floats) -> None:
    """`remove`, in place, where the level at each row is known."""
    cycle = cycles[0]
    for i in range(len(values)):
        if not isnan(values[i]):
            cycle.level = levels[i]
            values[i] = remove(cycle, profile, values[i], clock[i])
