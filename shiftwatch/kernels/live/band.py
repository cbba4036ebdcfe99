"""For pictures: each kept row's usual value and deviation, in the user's units, as known just before it."""

from math import exp, isnan, nan

from shiftwatch.kernels.jit import Floats, Ints, flat_kernel
from shiftwatch.kernels.live.forms import PRICE, RETURNS
from shiftwatch.kernels.live.memory import arrays_of

# What is followed of each column's residuals: their level and last value, and the mean miss from each.
COUNT, LEVEL, LAST, FROM_LEVEL, FROM_LAST = range(5)
FOLLOWED = 5
MEMORY = 48  # rows
CLIP = 4.0  # in mean misses
DEVIATION = 1.25  # of normal noise, in mean misses


@flat_kernel
def fill_band(memory: Ints, first_row: int, followed: Floats, band: Floats) -> None:
    """Fill `band`, (usual, deviation) x the kept rows from `first_row` on x columns, and follow them."""
    arrays = arrays_of(memory)
    for i in range(band.shape[1]):
        slot = (first_row + i) & (len(arrays.history) - 1)
        for j in range(band.shape[2]):
            known, raw, residual = followed[j], arrays.raw[slot, j], arrays.history[slot, j]
            wanders = known[FROM_LAST] < known[FROM_LEVEL]
            miss = residual - known[LAST if wanders else LEVEL]
            deviation = DEVIATION * min(known[FROM_LAST], known[FROM_LEVEL]) * arrays.sizes[slot, j]
            usual = raw - miss
            if arrays.columns[j].form == PRICE or arrays.columns[j].form == RETURNS:
                usual = raw * exp(min(-miss, 700.0))
                deviation *= usual
            band[0, i, j], band[1, i, j] = (usual, deviation) if known[COUNT] > 1 else (nan, nan)
            if isnan(residual):
                continue
            if known[COUNT] == 0:
                known[LEVEL] = known[LAST] = residual
            known[COUNT] += 1
            rate, from_level = 1 / min(known[COUNT], MEMORY), residual - known[LEVEL]
            for part, size in ((FROM_LEVEL, abs(from_level)), (FROM_LAST, abs(residual - known[LAST]))):
                is_clipped = known[COUNT] > 8 and known[part] > 0
                known[part] += rate * ((min(size, CLIP * known[part]) if is_clipped else size) - known[part])
            reach = CLIP * known[FROM_LEVEL]
            known[LEVEL], known[LAST] = known[LEVEL] + rate * min(max(from_level, -reach), reach), residual
