"""The runs and the record, against their formulas."""

import numpy as np
import pytest
from scipy.stats import chi2

from shiftwatch.kernels.live import record as records
from shiftwatch.kernels.live import runs as views
from shiftwatch.kernels.live.memory import CHANNEL
from tests.kernels.records import Record


def averages(series, rate):
    """Plain means at first, and then exponential ones."""
    found = [series[0]]
    for count, value in enumerate(series[1:], 2):
        young = 1 / count if count < 1 / views.USUAL_RATE else 0
        found.append(found[-1] + max(rate, young) * (value - found[-1]))
    return np.array(found)


def after(values, **fields):
    """With nothing learnt, so that no block is clipped."""
    runs, channel = Record(views.RUNS, **fields), Record(CHANNEL, filtered=1)
    runs.records[:] = records.FRESH
    for value in values:
        views.add_value(runs, channel, value, views.PEAKS, 1)
    return runs


@pytest.mark.parametrize(
    ("view", "rate", "blocks"),
    [
        (views.STEP, views.QUICK_RATE, 60),
        (views.LONG_STEP, views.QUICK_RATE, 60),
        (views.RAMP, views.SLOW_RATE, 61),
    ],
)
@pytest.mark.parametrize("step", [-3, 3])
def test_a_view_of_the_level_is_the_least_distance_of_its_window(view, rate, blocks, step, rng):
    length = views.BLOCKS[view]
    x = rng.uniform(-1, 1, (blocks, 4)) + step * (np.arange(blocks) >= blocks - length)[:, None]
    middles = np.median(x, axis=1)
    distances = middles[-length:] - averages(middles, rate)[-length - 1]
    runs = after(
        np.insert(x.ravel(), [5, 99], np.nan), square=0.5, factor=7.0 * (np.arange(views.VIEWS) == view)
    )
    assert runs.last[view] == pytest.approx(distances.mean())
    assert (runs.view, runs.ratio) == (view, pytest.approx(np.abs(distances).min() ** 2 / (0.5 * 7)))
    assert runs.records[view, int(step > 0), records.PEAK] == pytest.approx(runs.ratio)


@pytest.mark.parametrize("view", [views.WILD, views.LONG_WILD])
def test_a_view_of_the_steps_compares_their_mean_size_with_the_usual(view, rng):
    x = (-1) ** np.arange(400) * rng.uniform(0.8, 1, 400) * np.repeat([1, 3], [380, 20])
    sizes, length = np.abs(np.diff(x, prepend=x[0])).reshape(-1, 4).sum(axis=1), views.BLOCKS[view]
    size, usual = sizes[-length:].mean(), averages(sizes, views.USUAL_RATE)[-length - 1]
    assert after(x).last[view] == pytest.approx(2 * (size - usual) / (size + usual))


@pytest.mark.parametrize("place", range(4))
def test_a_burst_takes_three_rows_wherever_they_fall(place):
    for rows, peak in ((2, 0), (3, 25)):
        x = np.zeros(60)
        x[40 + place : 40 + place + rows] = 5
        runs = after(x, square=1.0, factor=1.0)
        assert runs.records[views.BURST, 1, records.PEAK] == pytest.approx(peak)


def test_the_limit_is_students_for_the_looks_behind_it(rng):
    runs, channel, rate = Record(views.RUNS, rates=1e-6), Record(CHANNEL, filtered=1), 1e-6
    runs.records[:], means = records.FRESH, []
    for row, value in enumerate(rng.normal(size=16 * records.BLOCK), 1):
        views.add_value(runs, channel, value, views.BULK, 1)
        means += [runs.last[views.STEP]] * int(row % 4 == 0 and runs.looks[views.STEP] > 0)
    means = np.array(means)
    link, crossings = np.corrcoef(means[1:], means[:-1])[0, 1], np.mean(means[1:] * means[:-1] < 0) / 4
    looks = len(means) * (1 - link**2) / (1 + link**2)
    assert runs.square[views.STEP] == pytest.approx(np.mean(means**2), rel=0.15)
    assert runs.factor[views.STEP] == pytest.approx(
        looks * np.expm1(2 * np.log(crossings / rate) / looks), rel=0.1
    )


RATE = 1e-6
LIMIT = chi2.isf(RATE, 1)
WARNING = records.warning_line(LIMIT, records.BLOCK * RATE)


def lifts(peaks, most=records.UNBOUNDED):
    kept, found = np.array(records.FRESH), []
    for peak in peaks:
        kept[records.PEAK] = peak
        records.close_block(kept, 1 / LIMIT, LIMIT, WARNING, records.BLOCK, RATE, most)
        found.append(1 / kept[records.DAMPING])
    return np.array(found)


def test_normal_noise_keeps_the_closed_form(rng):
    peaks = (rng.normal(size=(3000, records.BLOCK)) ** 2).max(axis=1)
    assert records.CROSSED / 2 < np.mean(peaks > WARNING) < 2 * records.CROSSED
    assert np.median(lifts(peaks)) == 1


def test_long_tails_lift_the_limit_until_it_is_seldom_crossed(rng):
    peaks = (rng.laplace(size=(3000, records.BLOCK)) ** 2 / 2).max(axis=1)
    lifted = lifts(peaks)
    assert np.mean(peaks[1:] > LIMIT * lifted[:-1]) < 0.01 < 0.1 < np.mean(peaks > LIMIT)
    assert lifts(peaks, most=1.5).max() == 1.5


def test_one_huge_peak_lifts_the_limit_by_one_step_which_fades():
    lifted = lifts([*np.ones(200), 1e9, *np.ones(2000)])[200:]
    sinking = (
        np.log(records.STEP) * records.BLOCK * max(records.FLOOR_SHARE * RATE, 1 / records.LONGEST_MEMORY)
    )
    np.testing.assert_allclose(lifted, np.maximum(records.STEP / (1 + sinking) ** np.arange(1, 2002), 1))


def test_a_second_blip_lifts_the_limit_over_its_peak_for_a_while():
    kept, habit, lifted = np.array(records.FRESH), 1.0, []
    for peak in [0, 2, 0, 2.4, *np.zeros(200)]:
        kept[records.PEAK] = peak
        habit = records.next_habit(kept, habit)
        records.close_block(kept, 1.0, LIMIT, WARNING, records.BLOCK, RATE, records.UNBOUNDED)
        kept[records.DAMPING] /= habit
        lifted.append(1 / kept[records.DAMPING])
    assert lifted[1] == pytest.approx(records.STEP, rel=0.01)
    assert lifted[3] == pytest.approx(records.STEP * 2.4, rel=0.01)
    assert lifted[-1] == pytest.approx(kept[records.FLOOR], rel=0.01)
    assert kept[records.FLOOR] < records.STEP**2
