"""Straight lines either side of a split: how much they gain, and how far dependent noise explains that.

Arrays are channels x rows, and NaN marks a missing value. `times` places the rows, about 1 apart.
"""

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints, inline_kernel, kernel

# The curves that compete near a change, and their terms among 1, t, step, ramp, t^2, t^3 and soft step.
FLAT, LINE, STEP, SOFT_STEP, LINE_AND_STEP, KINK, TWO_LINES, CUBIC = range(8)
TERMS = np.array(
    [
        [1, 0, 0, 0, 0, 0, 0],
        [1, 1, 0, 0, 0, 0, 0],
        [1, 0, 1, 0, 0, 0, 0],
        [1, 0, 0, 0, 0, 0, 1],
        [1, 1, 1, 0, 0, 0, 0],
        [1, 1, 0, 1, 0, 0, 0],
        [1, 1, 1, 1, 0, 0, 0],
        [1, 1, 0, 0, 1, 1, 0],
    ]
)
VALUE = 7  # the column after the terms
SOFT_CELLS = 3.0
# What `fit_curves` reports of each.
DEVIANCE, SQUARES, NOISE, PERSISTENCE = range(4)
RHOS = np.array([0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.78, 0.85, 0.9, 0.94, 0.97, 0.99])
# A slow swing under white noise: its AR coefficient, and the variance of its shocks over that of the noise.
SWINGS = np.array([(rho, share) for rho in (0.85, 0.98) for share in (0.015, 0.05, 0.15, 0.5, 1.5)])
CELLS = 48
LEAST_VARIANCE = 1e-13


@kernel
def split_gains(
    values: Floats,
    times: Floats,
    weights: Floats,
    slope_price: float,
    start: int,
    stop: int,
    step: int,
    gains: Floats,
) -> None:
    """Set `gains[i]` to the fall in weighted squared error from a split at row `start + i * step`.

    Each side is flat, or a line if that gains `slope_price`, weighted or not. A channel's gain counts in
    full once it stands out among the others, and in part before, so that changes in one or in all show.
    """
    channels = len(values)
    share, standout = min(1.5 / np.sqrt(channels), 1.0), 2 * np.log(channels)
    gains[:] = 0.0
    for c in range(channels):
        weight, origin = weights[c], np.nan
        whole = (0.0, 0.0, 0.0, 0.0, 0.0)
        for row in range(start, stop):
            origin = values[c, row] if np.isnan(origin) else origin
            whole = _added(whole, times[row] - times[start], values[c, row] - origin)
        price = slope_price * min(weight, 1.0)
        unsplit = _explained(whole, weight, price)
        left = (0.0, 0.0, 0.0, 0.0, 0.0)
        for i in range(1, (stop - start - 1) // step + 1):
            for row in range(start + (i - 1) * step, start + i * step):
                left = _added(left, times[row] - times[start], values[c, row] - origin)
            right = (
                whole[0] - left[0],
                whole[1] - left[1],
                whole[2] - left[2],
                whole[3] - left[3],
                whole[4] - left[4],
            )
            if left[0] > 0 and right[0] > 0:
                gain = _explained(left, weight, price) + _explained(right, weight, price) - unsplit
                gains[i] += max(share * (gain - 1), gain - standout - 1)


Sums = tuple[float, float, float, float, float]


@inline_kernel
def _added(sums: Sums, t: float, y: float) -> Sums:
    if np.isnan(y):
        return sums
    return sums[0] + 1, sums[1] + t, sums[2] + t * t, sums[3] + y, sums[4] + t * y


@inline_kernel
def _explained(sums: Sums, weight: float, slope_price: float) -> float:
    count, t, tt, y, ty = sums
    inverse = 1 / max(count, 1.0)
    spread, tilt = tt - t * t * inverse, ty - t * y * inverse
    sloped = weight * tilt * tilt / spread - slope_price if count > 2 and spread > 1e-9 * tt else 0.0
    return weight * y * y * inverse + max(sloped, 0.0)


@kernel
def best_splits(
    values: Floats,
    times: Floats,
    weights: Floats,
    slope_price: float,
    spans: Ints,
    shortest: int,
    splits: Ints,
    peaks: Floats,
) -> None:
    """For each (start, stop) in `spans`, the best of at most 64 evenly spaced splits, and its gain."""
    gains = np.empty(64)
    for k in range(len(spans)):
        start, stop = spans[k, 0], spans[k, 1]
        step = (stop - start + 63) // 64
        split_gains(values, times, weights, slope_price, start, stop, step, gains)
        splits[k], peaks[k] = start, 0.0
        for i in range((shortest + step - 1) // step, (stop - start - shortest) // step + 1):
            if gains[i] > peaks[k]:
                splits[k], peaks[k] = start + i * step, gains[i]


@kernel
def fit_curves(values: Floats, times: Floats, start: int, change: int, stop: int, fits: Floats) -> None:
    """Fill `fits[measure, curve, channel]` for each curve under AR(1) noise.

    DEVIANCE is minus twice the log likelihood, SQUARES the plain residual sum of squares, NOISE the
    long-run variance of a row, and PERSISTENCE the AR coefficient. Long stretches are first averaged into
    cells, so that the AR(1) stands for whatever dependence there is at the scale of the change.
    Where one of `SWINGS` is likelier, it gives the deviance, and the persistence is 1.
    """
    table, sums, work = np.empty((2 * CELLS, 8)), np.empty((3, 8, 8)), np.empty((8, 8))
    for c in range(len(values)):
        before, cells, width = _fill_cells(values[c], times, start, change, stop, table)
        if min(before, cells - before) < 2 or cells < 6:
            continue
        sums[:] = 0.0
        for k in range(cells):
            for i in range(VALUE + 1):
                for j in range(i + 1):
                    sums[0, i, j] += table[k, i] * table[k, j]
                    if k > 0:
                        sums[1, i, j] += table[k, i] * table[k - 1, j] + table[k - 1, i] * table[k, j]
                    if 0 < k < cells - 1:
                        sums[2, i, j] += table[k, i] * table[k, j]
        imbalance = _imbalance(table, before, cells)
        floor = LEAST_VARIANCE * cells / width
        for curve in range(len(TERMS)):
            least, persistence = np.inf, 0.0
            for rho in RHOS:
                squares = _residual_squares(sums, rho, curve, work) + floor
                deviance = (cells - 3) * np.log(squares) - np.log(1 - rho * rho)
                if rho == 0:
                    fits[SQUARES, curve, c] = squares * width
                if deviance < least:
                    least, persistence = deviance, rho
            terms = TERMS[curve].sum()
            rho = min(
                persistence + terms * (1 + 2 * persistence) / cells, 0.995
            )  # fitting lowers the estimate
            fits[DEVIANCE, curve, c] = least / imbalance
            fits[NOISE, curve, c] = fits[SQUARES, curve, c] / (cells - terms) * (1 + rho) / (1 - rho)
            fits[PERSISTENCE, curve, c] = persistence
        for swing in range(len(SWINGS)):
            volume = _filter_swing(table, cells, SWINGS[swing, 0], SWINGS[swing, 1], sums[0], work)
            for curve in range(len(TERMS)):
                deviance = (cells - 3) * np.log(_residual_squares(sums, 0.0, curve, work) + floor) + volume
                if deviance / imbalance < fits[DEVIANCE, curve, c]:
                    fits[DEVIANCE, curve, c], fits[PERSISTENCE, curve, c] = deviance / imbalance, 1.0


@kernel
def _filter_swing(table: Floats, cells: int, rho: float, share: float, gram: Floats, work: Floats) -> float:
    """Set `gram` to that of the columns' scaled Kalman innovations. Returns the log of their variances."""
    means, errors = work[0], work[1]
    gram[:] = means[:] = 0.0
    doubt, volume = share / (1 - rho * rho), 0.0
    for k in range(cells):
        weight = 1 / (doubt + 1)
        volume -= np.log(weight)
        for i in range(VALUE + 1):
            errors[i] = table[k, i] - means[i]
            means[i] = rho * (means[i] + doubt * weight * errors[i])
            for j in range(i + 1):
                gram[i, j] += weight * errors[i] * errors[j]
        doubt = rho * rho * doubt * weight + share
    return volume


@kernel
def _fill_cells(
    series: Floats, times: Floats, start: int, change: int, stop: int, table: Floats
) -> tuple[int, int, int]:
    """Rows of the terms and a mean of equally many values. Returns (cells before, cells, values in each)."""
    early = late = 0
    for row in range(start, stop):
        if not np.isnan(series[row]):
            early, late = early + (row < change), late + (row >= change)
    width = max((early + late) // CELLS, 1)
    spare, before = early % width, early // width
    middle, span = (times[change - 1] + times[change]) / 2, times[stop - 1] - times[start] + 1
    cells = count = 0
    time = total = origin = 0.0
    for row in range(start, stop):
        if np.isnan(series[row]):
            continue
        if spare > 0:
            spare -= 1
            continue
        count, time, total = count + 1, time + times[row] - middle, total + series[row]
        if count == width:
            t, after = time / width / span, 1.0 if cells >= before else 0.0
            origin = total / width if cells == 0 else origin
            soft = min(max((cells - before + 0.5) / SOFT_CELLS + 0.5, 0.0), 1.0)
            for j, term in enumerate(
                (1.0, t, after, after * t, t * t, t * t * t, soft, total / width - origin)
            ):
                table[cells, j] = term
            cells, count, time, total = cells + 1, 0, 0.0, 0.0
    return before, cells, width


@kernel
def _imbalance(table: Floats, before: int, cells: int) -> float:
    """How much a pooled variance understates the error when the shorter side is the noisier."""
    early = late = LEAST_VARIANCE
    for k in range(1, cells):
        move = abs(table[k, VALUE] - table[k - 1, VALUE])
        early, late = early + move * (k < before), late + move * (k > before)
    first, second = before - 1, cells - before - 1
    early, late = (early / first) ** 2, (late / second) ** 2
    return max((second * early + first * late) / (first * early + second * late), 1.0)


@kernel
def _residual_squares(sums: Floats, rho: float, curve: int, work: Floats) -> float:
    """Generalised least squares, by elimination on the lower triangle of the prewhitened Gram matrix."""
    for i in range(VALUE + 1):
        for j in range(i + 1):
            work[i, j] = sums[0, i, j] - rho * sums[1, i, j] + rho * rho * sums[2, i, j]
    for term in range(VALUE):
        if TERMS[curve, term] and work[term, term] > 1e-12 * sums[0, term, term]:
            for i in range(term + 1, VALUE + 1):
                factor = work[i, term] / work[term, term]
                for j in range(term + 1, i + 1):
                    work[i, j] -= factor * work[j, term]
    return max(work[VALUE, VALUE], 0.0)
