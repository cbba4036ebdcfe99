"""The diagnosis of a change, beside the same search in plain numpy."""

import numpy as np
import pytest
from scipy.stats import chi2

import shiftwatch as sw
from shiftwatch.kernels.live import diagnosis
from shiftwatch.kernels.live.diagnosis import DEFLATED, RUNGS, SHIFT, STATISTIC, WEIGHT
from shiftwatch.kernels.live.tuning import TUNING
from tests.feeds import autoregressive, with_gaps

CHANNELS, ROWS, WINDOW, EARLIEST, LATEST = 30, 300, 3, 150, 280
PREFERENCE = {"spread": TUNING.spread_preference, "dynamics": TUNING.dynamics_preference}


@pytest.fixture(scope="module")
def block():
    monitor = sw.Monitor()
    monitor.update_many(np.random.default_rng(1).normal(size=(ROWS, CHANNELS)))
    return monitor._life.block


def contrast(scores, variances, split):
    """Shifts, statistics, and the growth of the long-run variance."""
    before, after = np.ma.masked_invalid(scores[:split]), np.ma.masked_invalid(scores[split:])
    m, g, mean = before.count(axis=0), after.count(axis=0), after.mean(axis=0).filled(0)
    shifts, known = mean - before.mean(axis=0).filled(0), after.filled(0)
    squares = np.maximum(g * after.var(axis=0).filled(0), 1e-9)
    link = np.clip(
        ((known[1:] * known[:-1]).sum(axis=0) - (g - 1) * mean**2) / squares,
        0,
        diagnosis.MOST_AUTOCORRELATION,
    )
    growth = squares / np.maximum(g, 1) * (1 + link) / (1 - link) / variances
    return shifts, shifts**2 * m * g / np.maximum(m + g, 1) / variances, np.maximum(growth, 1)


def gains_of(scores, variances):
    counts, sums = np.cumsum(scores == scores, axis=0), np.nancumsum(scores, axis=0)
    spread = np.maximum(counts * (counts[-1] - counts) * counts[-1], 1) * variances
    return ((sums[-1] * counts - sums * counts[-1]) ** 2 / spread).sum(axis=1)[EARLIEST - 1 : LATEST]


def discoveries(ordered, rate):
    passed = chi2.sf(ordered, 1) <= rate * np.arange(1, len(ordered) + 1) / len(ordered)
    return np.flatnonzero(passed).max(initial=0) + 1


def plain_diagnosis(block, scores):
    families, variances, limits = (
        block.layout.families,
        block.arrays.variances[WINDOW],
        block.arrays.limits[WINDOW],
    )

    def ratios(statistics):
        parts = (statistics[family.members] for family in families)
        return [
            max(s.max() * sparse, (s.sum() - mean) * dense)
            for s, (sparse, mean, dense) in zip(parts, limits, strict=True)
        ]

    ladder = np.unique(np.maximum(LATEST + 1 - RUNGS, EARLIEST))
    split = max(ladder, key=lambda rung: max(ratios(contrast(scores, variances, rung)[1])))
    for _ in range(diagnosis.MOST_ROUNDS):
        shifts, statistics, growth = contrast(scores, variances, split)
        merits = [
            (True, ratio * PREFERENCE.get(family.aspect, 1)) if ratio >= TUNING.clear else (False, ratio)
            for family, ratio in zip(families, ratios(statistics / growth), strict=True)
        ]
        f = merits.index(max(merits))
        top = f * CHANNELS + statistics[families[f].members].argmax()
        if shifts[top] > 0 and abs(shifts[top % CHANNELS]) > max(
            diagnosis.CAUSE_SHARE * shifts[top], diagnosis.LEAST_CAUSE
        ):
            f = 0
        ranks = (statistics if families[f].aspect == "spread" else statistics / np.sqrt(growth))[
            families[f].members
        ]
        order = np.argsort(-ranks, kind="stable")
        rest = ranks[order[discoveries(ranks[order], TUNING.naming) :]]
        is_thin = (rest.sum() - limits[f, 1] * len(rest) / CHANNELS) * limits[f, 2] > TUNING.clear
        rate = TUNING.thin_naming if is_thin else TUNING.naming
        named = f * CHANNELS + order[: discoveries(ranks[order], rate)]
        used = f * CHANNELS + order if is_thin else named
        gains = gains_of(scores[:, used], variances[used])
        last, split = split, LATEST - gains[::-1].argmax()
        if split == last:
            break
    parts = [shifts, shifts / variances, statistics, statistics / growth]
    return split, f, max(ratios(statistics)), named, used, gains, parts


SHIFTS = {
    "none": {},
    "a few levels": {3: 2.0, 7: -1.0, 20: 1.5},
    "every level a little": dict.fromkeys(range(CHANNELS), 0.3),
    "a spread": {CHANNELS + 4: 1.5},
    "dynamics": {2 * CHANNELS + 9: 1.5},
    "a spread with a lesser level": {CHANNELS + 4: 1.5, 4: 0.85},
    "a spread that a level accounts for": {CHANNELS + 4: 4.0, 4: 2.8},
}


@pytest.mark.parametrize("shifts", SHIFTS.values(), ids=SHIFTS)
def test_the_diagnosis_is_that_of_plain_numpy(block, rng, shifts):
    for weight, change in ((0.0, 200), (0.0, 270), (0.3, 240), (0.0, 295)):
        scores = with_gaps(rng, autoregressive(rng.normal(size=(ROWS, 3 * CHANNELS)), weight)).copy("C")
        scores[change:, list(shifts)] += list(shifts.values())
        scores[change - 3 : change], scores[:, 11], scores[:250, 12] = np.nan, np.nan, np.nan
        split, family, strength, named, used, gains, parts = plain_diagnosis(block, scores)
        totals = np.array([(scores == scores).sum(axis=0), np.nansum(scores, axis=0)])
        table, members = np.empty((diagnosis.PARTS, 3 * CHANNELS)), np.empty(3 * CHANNELS, np.int64)
        found_gains = np.empty(LATEST + 1 - EARLIEST)
        found = diagnosis.locate(block.memory, scores, totals, WINDOW, EARLIEST, table, members, found_gains)
        assert found == (split, family, pytest.approx(strength), len(named), len(used))
        assert (set(members[: len(named)]), set(members[: len(used)])) == (set(named), set(used))
        np.testing.assert_allclose(found_gains, gains, atol=1e-9)
        np.testing.assert_allclose(table[[SHIFT, WEIGHT, STATISTIC, DEFLATED]], parts, atol=1e-9)
