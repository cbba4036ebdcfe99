import numpy as np
import pytest

from shiftwatch.kernels.autoregression import run_var, walk_forward
from shiftwatch.kernels.gram import add_residual_scatter, fit, free_length, kronecker_length
from shiftwatch.kernels.mosum import direct_scan, product_scan, split_gains

M, P = 4, 3
FULL = np.ones((M, P), dtype=bool)
MASKED = np.vstack([np.ones((1, P), dtype=bool), np.eye(P, dtype=bool)])
masks = pytest.mark.parametrize("free", [FULL, MASKED], ids=["full", "masked"])


def sample(n=130):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((n, M + P)) @ rng.standard_normal((M + P, M + P))
    rows[:, 0] = 1.0
    return rows


def plain_fit(rows, free):
    coefficients = np.zeros(free.shape)
    for i, used in enumerate(free.T):
        coefficients[used, i] = np.linalg.lstsq(rows[:, :M][:, used], rows[:, M + i])[0]
    return coefficients


def plain_statistic(left, right, free, wald, direct):
    """(4.3) and (B.1.1) of the thesis, with every matrix written out."""
    g, keep = len(left), free.T.ravel()
    fits = [plain_fit(side, free) if wald else np.zeros(free.shape) for side in (left, right)]
    residuals = [side[:, M:] - side[:, :M] @ b for side, b in zip((left, right), fits, strict=True)]
    scores = [
        np.array([np.kron(e, x) for e, x in zip(errors, side[:, :M], strict=True)])[:, keep]
        for errors, side in zip(residuals, (left, right), strict=True)
    ]
    moments = (left[:, :M].T @ left[:, :M] + right[:, :M].T @ right[:, :M]) / (2 * g)
    if direct:
        sigma = sum(np.cov(h.T, bias=True) for h in scores) / 2
    else:
        sigma = np.kron(sum(np.cov(e.T, bias=True) for e in residuals) / 2, moments)[np.ix_(keep, keep)]
    if not wald:
        difference = scores[1].sum(axis=0) - scores[0].sum(axis=0)
        return np.sqrt(difference @ np.linalg.solve(sigma, difference) / (2 * g))
    inverse = np.linalg.inv(np.kron(np.eye(P), moments)[np.ix_(keep, keep)])
    difference = (fits[1] - fits[0]).T.ravel()[keep]
    return np.sqrt(g / 2 * difference @ np.linalg.solve(inverse @ sigma @ inverse.T, difference))


@masks
def test_fit_and_its_residual_scatter(free):
    rows, coefficients, scatter, work = sample(), np.empty((M, P)), np.zeros((P, P)), np.empty((M + P, M + P))
    fit(rows.T @ rows, free, coefficients, work)
    add_residual_scatter(rows.T @ rows, coefficients, scatter, work)
    residuals = rows[:, M:] - rows[:, :M] @ plain_fit(rows, free)
    np.testing.assert_allclose(coefficients, plain_fit(rows, free), atol=1e-8)
    np.testing.assert_allclose(scatter, residuals.T @ residuals, rtol=1e-7)


def test_stuck_and_collinear_regressors_change_no_fitted_value():
    rows, coefficients = sample(), np.empty((M, P))
    rows[:, 2], rows[:, 3] = 0.3, 2 * rows[:, 1]
    fit(rows.T @ rows, FULL, coefficients, np.empty((M, M)))
    np.testing.assert_allclose(rows[:, :M] @ coefficients, rows[:, :M] @ plain_fit(rows, FULL), atol=1e-7)


@masks
def test_kronecker_length(free):
    rows = sample()
    across, between = rows[:, :M].T @ rows[:, :M], rows[:, M:].T @ rows[:, M:]
    values, keep = rows[:M, M:].copy(), free.ravel()
    vector = values.ravel()[keep]
    expected = vector @ np.linalg.solve(np.kron(across, between)[np.ix_(keep, keep)], vector)
    assert free_length(values, across, between, free) == pytest.approx(expected)
    if free.all():
        assert kronecker_length(values, across, between, np.empty((M, M))) == pytest.approx(expected)


@masks
@pytest.mark.parametrize("wald", [False, True])
@pytest.mark.parametrize("direct", [False, True])
def test_scans_follow_the_formulas(free, wald, direct):
    rows, g, step = sample(), 30, 7
    if direct:
        products = (rows[:, :M, None] * rows[:, None, :]).reshape(len(rows), -1)
        ours = direct_scan(rows, products, free, g, step, wald)
    else:
        ours = product_scan(rows, free, g, step, wald)
    splits = range(g, len(rows) - g + 1, step)
    plain = [plain_statistic(rows[k - g : k], rows[k : k + g], free, wald, direct) for k in splits]
    np.testing.assert_allclose(ours, plain, rtol=1e-6)


def test_a_huge_value_leaves_no_trace_two_bandwidths_later():
    rows, spoiled = sample(400), sample(400)
    spoiled[10, 1:] = 1e9
    ours, clean = (product_scan(r, FULL, 30, 1, False)[60:] for r in (spoiled, rows))
    np.testing.assert_array_equal(ours, clean)


@masks
def test_split_gains_are_those_of_generalised_least_squares(free):
    rows = sample()
    precision = np.linalg.inv(np.cov(rows[:, M:].T))
    white = np.linalg.cholesky(precision)

    def loss(part):
        design = np.kron(part[:, :M], white.T)[:, free.ravel()]
        return np.linalg.lstsq(design, (part[:, M:] @ white).ravel())[1][0]

    plain = [loss(rows) - loss(rows[:k]) - loss(rows[k:]) for k in range(20, 101)]
    np.testing.assert_allclose(split_gains(rows, free, precision, 20, 100), plain, rtol=1e-6)


def test_run_var_leaves_its_shocks_as_residuals():
    rng = np.random.default_rng(0)
    slopes, shocks = 0.2 * rng.standard_normal((2, 4)), rng.standard_normal((50, 2))
    series = shocks.copy()
    run_var(slopes, series)
    np.testing.assert_allclose(series[2:] - np.hstack([series[1:-1], series[:-2]]) @ slopes.T, shocks[2:])


def test_walk_forward_predicts_each_row_from_those_before_it():
    rows, first, window = sample(), 100, 40
    grams = np.array([part.T @ part for part in (rows[:first], rows[first - window : first])])
    errors, fits, noise = np.empty((2, 30, P)), np.empty((2, M, P)), np.zeros((2, P, P))
    walk_forward(rows, first, window, grams, errors, fits, noise)
    for j, span in enumerate((len(rows), window)):
        plain = [
            rows[t, M:] - rows[t, :M] @ plain_fit(rows[max(t - span, 0) : t], FULL) for t in range(first, 130)
        ]
        residuals = rows[-span:, M:] - rows[-span:, :M] @ plain_fit(rows[-span:], FULL)
        np.testing.assert_allclose(errors[j], plain, atol=1e-7)
        np.testing.assert_allclose(noise[j], residuals.T @ residuals / (span - M), rtol=1e-6)
