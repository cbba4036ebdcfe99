"""Differences, log returns and the removal of a cycle. Each works in place and looks only backwards."""

from math import isfinite, isnan, log, nan

from shiftwatch.kernels.jit import Floats, kernel, row_subkernel, subkernel

LARGEST = 1e150  # so that squares stay finite
ROUNDING = 2.0**-48
CYCLES_REMEMBERED = 32
LAST, OUTPUT, SIZE = range(3)
CYCLES, CENTRE, SLOPE, RISE, MISFIT, ODD = range(6)


@row_subkernel
def bounded(value: float) -> float:
    return min(max(value, -LARGEST), LARGEST) if isfinite(value) else nan


@kernel
def mark_missing(rows: Floats, positive: bool) -> int:
    """Put NaN in place of what cannot be used, and count it."""
    missing = 0
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            rows[i, j] = nan if positive and rows[i, j] <= 0 else bounded(rows[i, j])
            missing += isnan(rows[i, j])
    return missing


@kernel
def difference(rows: Floats, state: Floats, logarithm: bool) -> None:
    """Steps since each channel's last value, which `state[LAST]` holds."""
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            value, last = rows[i, j], state[LAST, j]
            if isnan(value):
                continue
            state[LAST, j] = value
            step = log(value) - log(last) if logarithm else value - last
            rows[i, j] = steady(step, state, j, abs(log(value)) + 1 if logarithm else abs(value))


@subkernel
def steady(value: float, state: Floats, j: int, size: float) -> float:
    """The last output again, if only rounding sets this one apart from it."""
    if not abs(value - state[OUTPUT, j]) <= ROUNDING * size:
        state[OUTPUT, j] = value
    return state[OUTPUT, j]


@kernel
def remove_cycle(
    rows: Floats, first_row: int, cycle: Floats, profile: Floats, fit: Floats, state: Floats
) -> None:
    """Subtract the mean shape of past cycles, which leaves the level alone. The first two give NaN.

    `cycle` collects the present cycle, and `profile[phase, channel]` holds a (mean, count).
    """
    period = len(cycle)
    for i in range(len(rows)):
        phase = (first_row + i) % period
        for j in range(rows.shape[1]):
            value = cycle[phase, j] = rows[i, j]
            if isnan(value) or fit[CYCLES, j] < 2 or profile[phase, j, 1] == 0:
                rows[i, j] = nan
            else:
                shape = profile[phase, j, 0] - fit[SLOPE, j] * (phase - (period - 1) / 2)
                state[SIZE, j] = max(abs(shape), state[SIZE, j] * (1 - 0.5 / period))
                rows[i, j] = steady(value - shape, state, j, 16 * abs(value) + 1e6 * state[SIZE, j])
            if phase == period - 1:
                learn_cycle(cycle, profile, fit, j)


@subkernel
def learn_cycle(cycle: Floats, profile: Floats, fit: Floats, j: int) -> None:
    """One odd cycle holds a change or a spike, and is passed over. A second means that the shape is new."""
    period = len(cycle)
    count = total = squares = 0.0
    for phase in range(period):
        if not isnan(cycle[phase, j]):
            count += 1
            total += cycle[phase, j] - profile[phase, j, 0]
    if count < min(2, period):
        fit[CENTRE, j] = nan
        return
    centre = total / count
    for phase in range(period):
        if not isnan(cycle[phase, j]) and profile[phase, j, 1] > 0:
            squares += (cycle[phase, j] - profile[phase, j, 0] - centre) ** 2
    misfit = squares / count
    cycles = fit[CYCLES, j]
    odd = cycles >= 2 and misfit > (1.3 + 12 / count**0.5) * fit[MISFIT, j]
    if odd and not fit[ODD, j]:
        fit[ODD, j], fit[CENTRE, j] = 1.0, nan
        return
    rise = (centre - fit[CENTRE, j]) / period
    fit[CENTRE, j] = centre
    if not isnan(rise) and cycles >= 1:
        # A trend tilts every cycle alike. The median of three keeps a step from passing for one.
        slope, last = fit[SLOPE, j], fit[RISE, j]
        seen = rise if cycles == 1 else max(min(rise, last), min(max(rise, last), slope))
        fit[SLOPE, j] += (seen - slope) / min(cycles, 4.0)
        fit[RISE, j] = rise
    fit[ODD, j] = 0.0
    fit[CYCLES, j] = 2.0 if odd else cycles + 1
    if cycles >= 1:
        fit[MISFIT, j] += (misfit - fit[MISFIT, j]) / min(fit[CYCLES, j] - 1, 8.0)
    for phase in range(period):
        if not isnan(cycle[phase, j]):
            weight = profile[phase, j, 1] = 1.0 if odd else min(profile[phase, j, 1] + 1, CYCLES_REMEMBERED)
            profile[phase, j, 0] += (cycle[phase, j] - centre - profile[phase, j, 0]) / weight
