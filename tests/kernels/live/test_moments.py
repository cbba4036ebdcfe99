"""The moments of short series, beside plain numpy."""

import numpy as np
import pytest

from shiftwatch.kernels.live.moments import mean_and_variance
from shiftwatch.stream.describe import summary
from tests.feeds import autoregressive, with_gaps


def test_the_variance_survives_a_large_mean(rng):
    values = rng.normal(size=100)
    assert mean_and_variance(values + 1e9) == pytest.approx((1e9 + values.mean(), values.var()), rel=1e-6)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1, 1e9), (1e-200, 0), (1e200, 0)])
def test_a_summary_leaves_out_gaps_and_spikes(rng, scale, offset):
    values = with_gaps(rng, autoregressive(rng.normal(size=200), 0.6))
    clean = values[values == values]
    centred = clean - clean.mean()
    found = summary(np.insert(values, [0, 50], [-1e3, 1e4]) * scale + offset)
    assert (found.level - offset) / scale == pytest.approx(clean.mean(), abs=1e-6)
    assert found.spread / scale == pytest.approx(clean.std(ddof=1), rel=1e-6)
    assert found.dynamics == pytest.approx(centred[1:] @ centred[:-1] / (centred @ centred), rel=1e-6)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([], (np.nan, np.nan, np.nan)),
        ([np.nan, np.nan], (np.nan, np.nan, np.nan)),
        ([np.nan, 3.0], (3.0, np.nan, np.nan)),
        ([3.0] * 5, (3.0, 0.0, np.nan)),
        ([0.0] * 24 + [50.0], (2.0, 10.0, -1 / 600)),  # with no usual range, nothing is a spike
    ],
)
def test_a_summary_of_few_or_equal_values(values, expected):
    assert tuple(summary(np.array(values))) == pytest.approx(expected, nan_ok=True)
