"""What each live model reports, beyond the shared contract."""

import numpy as np
import pandas as pd
import pytest

import shiftwatch as sw
from shiftwatch.stream.models.base import Evidence
from tests.feeds import autoregressive, model_feed

ROWS, CHANGE = 900, 700
AFTER = np.arange(ROWS) >= CHANGE


def refined(model, make, runs=12, **options):
    """The first refined event after the change, in each run that has one."""
    found = []
    for seed in range(runs):
        events = sw.Monitor(model, **options).update_many(*make(np.random.default_rng(seed)))
        found += [event for event in events if event.kind == "refined" and int(event.id) >= CHANGE][:1]
    return found


def typical(events):
    return np.median([(event.before[0], event.after[0]) for event in events], axis=0)


@pytest.mark.parametrize("model", ["regression", "sparse-regression"])
def test_a_coefficient_is_named_apart_from_its_correlates_and_in_the_users_units(model):
    def make(rng):
        x = rng.normal(size=(ROWS, 6)) + rng.normal(size=(ROWS, 1))
        y = x[:, 0] + np.where(AFTER, 3, 2) * x[:, 2] + 0.5 * rng.normal(size=ROWS)
        return pd.DataFrame(100 * x + 5, columns=list("abcdef")), 10 * y

    events = refined(model, make)
    assert sum(event.channels == ("c",) for event in events) >= 11
    assert typical(events) == pytest.approx([0.2, 0.3], abs=0.015)


def test_a_regression_reports_its_noise_under_the_name_of_y_and_ignores_x_alone():
    def make(rng):
        x = rng.normal(size=(ROWS, 3)) + 2 * (np.arange(ROWS) >= 400)[:, None] * [0, 0, 1]
        return x, pd.Series(5 * x[:, 0] + rng.normal(size=ROWS) * (1 + 2 * AFTER), name="load")

    events = [
        event
        for event in refined("regression", make)
        if (event.aspect, event.channels) == ("spread", ("load",))
    ]
    assert len(events) >= 10
    assert typical(events) == pytest.approx([1, 3], rel=0.2)


def test_a_regression_goes_on_when_a_regressor_it_needs_goes_missing_for_good():
    def make(rng):
        x, y = model_feed("regression", rng, ROWS, CHANGE)
        x[250:, 0] = np.nan
        return x, y

    assert sum(event.channels[0] == 1 for event in refined("regression", make)) >= 10


def test_more_regressors_than_rows():
    def make(rng):
        x = rng.normal(size=(ROWS, 800))
        return x, x[:, 5] + np.where(AFTER, -1, 1) * x[:, 9] + rng.normal(size=ROWS)

    assert [event.channels[0] for event in refined("sparse-regression", make, runs=2)] == [9, 9]


def test_a_var_finds_its_order_and_names_the_lag():
    def make(rng):
        x = rng.normal(size=(ROWS, 2))
        x[2:, 1] += np.where(AFTER[2:], -0.8, 0.8) * x[:-2, 0]
        return (pd.DataFrame(x * [1, 10], columns=["a", "b"]),)

    events = [
        event for event in refined("var", make) if (event.channels, event.terms) == (("b",), ("a[t-2]",))
    ]
    assert len(events) >= 10
    assert typical(events) == pytest.approx([8, -8], abs=1.5)


def test_a_persistent_var_keeps_to_the_budget_while_it_is_young():
    feeds = (autoregressive(np.random.default_rng(seed).normal(size=(700, 2)), 0.8) for seed in range(50))
    assert sum(len(sw.Monitor("var", 10_000).update_many(x)) for x in feeds) / 2 <= 7  # 3 are expected


def test_a_factor_model_notices_a_change_in_its_factors_dynamics():
    def make(rng):
        shocks = rng.normal(size=(ROWS, 2))
        factors = np.where(AFTER[:, None], autoregressive(shocks, -0.6), autoregressive(shocks, 0.6))
        return (factors @ rng.normal(size=(2, 40)) + rng.normal(size=(ROWS, 40)),)

    events = refined("factor", make, runs=8)
    assert sum(event.aspect == "coefficients" and abs(event.change - CHANGE) < 10 for event in events) >= 7


def test_a_factor_regression_notices_a_change_of_loadings():
    def make(rng):
        return model_feed("factor", rng, ROWS, CHANGE)[0], rng.normal(size=ROWS)

    events = refined("factor-regression", make, runs=8, factors=2)
    assert sum((event.aspect, event.channels[0]) == ("loadings", 1) for event in events) >= 7


def test_factors_keep_their_sign_and_rotation_through_new_fits(rng):
    loadings = np.linalg.qr(rng.normal(size=(60, 3)))[0].T * 8  # equally strong, so PCA alone would spin
    x = rng.normal(size=(8000, 3)) @ loadings + rng.normal(size=(8000, 60))
    monitor = sw.Monitor("factor", factors=3)
    monitor.update_many(x[:300])
    early = monitor._life.model.arrays["axes"].copy()
    monitor.update_many(x[300:])
    np.testing.assert_allclose(early @ monitor._life.model.arrays["axes"].T, np.eye(3), atol=0.1)


def test_a_graph_gives_partial_correlations_where_the_default_model_sees_nothing():
    def make(rng):
        return (model_feed("graph", rng, ROWS, CHANGE)[0],)

    assert typical(refined("graph", make)) == pytest.approx([0.7, -0.7], abs=0.12)
    assert len(refined("auto", make)) <= 1


def test_sizes_that_cannot_be_fitted_are_refused():
    with pytest.raises(sw.InputError, match="limit is 200"):
        sw.Monitor("var", order=10).update(np.zeros(30))
    with pytest.raises(sw.InputError, match="4 factors need more than 4 channels"):
        sw.Monitor("factor", factors=4).update(np.zeros(4))


def test_a_jump_in_a_slow_var_is_not_excused_by_its_own_leverage(rng):
    found = 0
    for _ in range(10):
        x = autoregressive(rng.normal(size=(400, 4)), 0.9)
        x[300:, 2] += 100
        found += any(abs(event.change - 300) <= 1 for event in sw.Monitor("var").update_many(x))
    assert found >= 9


def test_losses_stay_finite_when_an_exact_fit_meets_huge_residuals(rng):
    x = rng.normal(size=(200, 2))
    monitor = sw.Monitor("regression")
    monitor.update_many(x, x[:, 0])
    residuals = 1e150 * (x[:, :1] * (np.arange(200) >= 150)[:, None]).clip(-1, 1)
    evidence = Evidence(0, x, residuals, x)
    losses = monitor._life.model.losses(np.array([[0, 0]]), evidence, 150)
    assert np.isfinite(losses).all()
    assert losses[:150].mean() < 0 < losses[150:].mean()
