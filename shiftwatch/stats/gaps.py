"""What least squares cannot bear: lone spikes and gaps. A row left with a NaN is passed over."""

import numpy as np

from shiftwatch.stats.design import Floats, Standardised, fill_gaps, standardise

# In units of the 90th percentile of a channel's steps: about 12 standard deviations of white noise.
SPIKE = 5.0
FEWEST_ROWS_FOR_SPIKES = 20
LONG_GAP = 20


def cleaned(values: Floats, bridge: bool = True) -> Standardised:
    """Standardised values, without spikes, and with the gaps bridged that would cost too many rows."""
    values = without_spikes(values)
    return standardise(bridge_costly_gaps(values) if bridge else values)


def without_spikes(values: Floats) -> Floats:
    """NaN for each value that leaps far from both of its neighbours. A step that stays is no spike."""
    if len(values) < FEWEST_ROWS_FOR_SPIKES:
        return values
    steps = np.diff(values / 2, axis=0)  # halved, so that no difference overflows
    sizes = np.abs(steps)
    usual = quantiles(sizes, 0.9)
    leaps = (sizes / SPIKE > usual) & (usual > 0)
    if not leaps.any():
        return values
    spikes = np.zeros(values.shape, dtype=bool)
    spikes[0] = leaps[0] & ~leaps[1]
    spikes[1:-1] = leaps[:-1] & leaps[1:] & ((steps[:-1] > 0) != (steps[1:] > 0))
    return np.where(spikes, np.nan, values)


def held(values: Floats) -> Floats:
    """Each channel's latest value that is not missing. Before its first, that is NaN."""
    if not (missing := np.isnan(values)).any():
        return values
    latest = np.maximum.accumulate(np.where(missing, 0, np.arange(len(values))[:, None]), axis=0)
    return np.take_along_axis(values, latest, axis=0)


def quantiles(values: Floats, share: float) -> Floats:
    """Along the first axis, passing over NaN, and rounded down to a value. Far quicker than numpy's."""
    places = (share * np.maximum((values == values).sum(axis=0) - 1, 0)).astype(np.int64)
    return np.take_along_axis(np.sort(values, axis=0), places[None], axis=0)[0]


def medians(values: Floats) -> Floats:
    """Along the first axis, passing over NaN."""
    count = (values == values).sum(axis=0)
    low, high = np.take_along_axis(np.sort(values, axis=0), np.array([(count - 1) // 2, count // 2]), axis=0)
    return (low + high) / 2


def bridge_costly_gaps(values: Floats) -> Floats:
    """Bridge a channel's long gaps, which would hide the other channels, and all gaps if most rows have one.

    Rows with no value at all stay empty.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    present = ~missing.all(axis=1)
    gaps, count = missing[present], int(present.sum())
    places = np.arange(count)[:, None]
    last_seen = np.maximum.accumulate(np.where(gaps, -1, places), axis=0)
    next_seen = np.minimum.accumulate(np.where(gaps, count, places)[::-1], axis=0)[::-1]
    kept = gaps & (next_seen - last_seen <= LONG_GAP) & ~gaps.all(axis=0)
    if kept.any(axis=1).sum() > count / 2:
        kept[:] = False
    missing[present] = kept
    return np.where(missing, np.nan, fill_gaps(values))
