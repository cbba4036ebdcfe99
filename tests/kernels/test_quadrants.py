from itertools import product

import numpy as np
import pytest

from shiftwatch.batch.regions.quartering import Tables
from shiftwatch.kernels import quadrants

BOX = (2, 19, 1, 14)


@pytest.fixture
def field():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((20, 16, 6))
    values[:8, :5, :2] += 1.5
    values[rng.random(values.shape) < 0.1] = np.nan
    return values


def parts(values, w, h):
    """The box's quadrants, about its mean, each as cells x channels."""
    centre = np.nanmean(values[2:19, 1:14], axis=(0, 1))
    sides = product((slice(2, w), slice(w, 19)), (slice(1, h), slice(h, 14)))
    return [values[side].reshape(-1, 6) - centre for side in sides]


def tallied(values, w, h):
    tables, work = Tables(values), np.empty((3, 4, 6))
    quadrants.tally(tables.sums, tables.counts, BOX, w, h, work)
    return work


@pytest.mark.parametrize("cut", [(8, 5), (19, 5), (3, 14)])
def test_tally_matches_plain_sums(field, cut):
    work = tallied(field, *cut)
    np.testing.assert_allclose(work[0], [np.nansum(part, axis=0) for part in parts(field, *cut)], atol=1e-10)
    np.testing.assert_array_equal(work[1], [(~np.isnan(part)).sum(axis=0) for part in parts(field, *cut)])


def test_shrinkage_minimises_the_papers_bic(field):
    cells = parts(field, 8, 5)
    means = np.array([np.nanmean(part, axis=0) for part in cells])
    fits = [np.sign(means) * np.maximum(np.abs(means) - by, 0) for by in np.linspace(0, 0.5, 27)[1:-1]]
    errors = [
        sum(np.nansum((part - mean) ** 2) for part, mean in zip(cells, fit, strict=True)) for fit in fits
    ]
    best = np.argmin([error + 5.0 * fit.any(axis=0).sum() for error, fit in zip(errors, fits, strict=True)])

    work = tallied(field, 8, 5)
    quadrants.shrink_means(work, 5.0)
    np.testing.assert_allclose(work[2], fits[best], atol=1e-10)
    assert quadrants.misfit(work) == pytest.approx(errors[best] - sum(np.nansum(part**2) for part in cells))


def test_the_cut_is_that_of_an_exhaustive_search(field):
    def error(cut):
        centred = (
            part - np.nansum(part, 0) / np.maximum((part == part).sum(0), 1) for part in parts(field, *cut)
        )
        return sum(np.nansum(part**2) for part in centred)

    cut = Tables(field).cuts(np.array([BOX]), 0.0)[0]
    assert tuple(cut) == min(product(range(3, 19), range(2, 14)), key=error)


def test_drift_is_the_cost_of_a_misplaced_line():
    values = np.zeros((10, 12, 1))
    values[:4, :9] = 5.0
    tables, jumps, drifts = Tables(values), np.empty((1, 2, 2, 1)), np.empty((1, 2))
    box, cut = np.array([[0, 10, 0, 12]]), np.array([[4, 9]])
    quadrants.wrong_side_losses(tables.sums, tables.counts, box, cut, jumps, drifts)
    np.testing.assert_allclose(drifts, [[9 * 25, 4 * 25]])
