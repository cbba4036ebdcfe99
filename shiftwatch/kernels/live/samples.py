"""Sums and robust statistics of a series. They take linear time: medians come from an even sample."""

import numpy as np

from shiftwatch.kernels.jit import Floats, subkernel

SAMPLE = 31


@subkernel
def dot(left: Floats, right: Floats, n: int) -> float:
    """Four sums side by side keep the processor busy, and round alike on every processor."""
    a = b = c = d = 0.0
    for block in range(n // 4):
        a += left[4 * block] * right[4 * block]
        b += left[4 * block + 1] * right[4 * block + 1]
        c += left[4 * block + 2] * right[4 * block + 2]
        d += left[4 * block + 3] * right[4 * block + 3]
    for i in range(n - n % 4, n):
        a += left[i] * right[i]
    return (a + b) + (c + d)


@subkernel
def remove_spikes(values: Floats, clean: Floats, limit: float) -> None:
    """A value further than `limit` from the median of its five neighbours gives way to that median."""
    n = len(values)
    near = np.empty(5)
    alert = 0
    for i in range(n):
        clean[i] = values[i]
        if abs(values[min(i + 1, n - 1)] - values[i]) > limit:
            alert = 3
        if alert > 0:
            alert -= 1
            for k in range(5):
                near[k] = values[min(max(i - 2, 0), n - 5) + k]
            sort_few(near, 5)
            if abs(values[i] - near[2]) > limit:
                clean[i] = near[2]


@subkernel
def median_of_sample(values: Floats) -> float:
    sample = np.empty(SAMPLE)
    count = min(SAMPLE, len(values))
    for k in range(count):
        sample[k] = values[k * len(values) // count]
    sort_few(sample, count)
    return sample[count // 2]


@subkernel
def small_and_typical(values: Floats) -> tuple[float, float]:
    """The least and the median size in a sample of the values that are not 0."""
    nonzero = 0
    for value in values:
        nonzero += value != 0
    sample = np.zeros(SAMPLE)
    count = min(SAMPLE, nonzero)
    taken = credit = 0
    for value in values:
        credit += count if value != 0 else 0
        if credit >= nonzero > 0:
            credit -= nonzero
            sample[taken] = abs(value)
            taken += 1
    sort_few(sample, count)
    return sample[0], sample[count // 2]


@subkernel
def sort_few(values: Floats, count: int) -> None:
    """Insertion sort: numba's own sort takes seconds to compile."""
    for i in range(1, count):
        value, place = values[i], i
        while place > 0 and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
