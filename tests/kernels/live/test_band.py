import numpy as np
import pytest

from shiftwatch import Monitor
from shiftwatch.kernels.live.band import DECILES_APART, LAST, LEVEL, SPREAD, WANDERS, measure_usual


def deviation(values):
    low, high = np.nanquantile(values, [0.1, 0.9], method="nearest")
    return (high - low) / DECILES_APART if high > low else (np.nanmax(values) - np.nanmin(values)) / 2


@pytest.mark.parametrize(("since", "first"), [(0, 344), (500, 500), (599, 592)])
def test_what_is_usual_equals_numpy(since, first):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(600, 2)), rng.normal(size=600).cumsum(), rng.random(600) < 0.03])
    X[4::5, 1] = np.nan
    monitor = Monitor()
    monitor.update_many(X)
    engine, known = monitor._detector.engine, np.empty((LAST + 1, 4))
    measure_usual(engine.memory, np.full(4, since), known)
    for j, values in enumerate(engine.kept(first).T):
        spread, steps = deviation(values), deviation(np.diff(values))
        wanders = steps < spread / 2
        level = np.nanquantile(values[-3:] if wanders else values, 0.5, method="lower")
        assert known[[LEVEL, SPREAD, WANDERS], j].tolist() == [level, steps if wanders else spread, wanders]
    assert known[LAST, :2].tolist() == [X[-1, 0], X[-2, 1]]
