"""TBFL: Bai and Safikhani (2023), settings A, B, C and F"""

import numpy as np

import shiftwatch as sw
from benchmarks.published.frame import Figure

RUNS = 50
RIGHT_NUMBER_A = {2: 0.94, 4: 0.98, 6: 0.93, 8: 0.93, 10: 0.99, 12: 0.97, 14: 0.95, 16: 0.74}
RIGHT_NUMBER_F = {2: 0.94, 4: 0.93, 6: 0.92, 8: 0.66}
# For each of the two changes: the mean error in rows, and the share of runs that find it.
SETTING_B = {
    1: ((1.0714, 0.98), (5.4796, 0.94)),
    2: ((0.11, 1.0), (0.08, 1.0)),
    3: ((3.5833, 0.96), (8.3636, 0.94)),
}


def random_mean(rng, p, nonzero, low, high):
    return rng.permutation(np.pad(rng.uniform(low, high, nonzero), (0, p - nonzero)))


def setting_a(rng, count):
    means = np.array([(-1) ** (j + 1) * random_mean(rng, 20, 2, 0.5, 1) for j in range(count + 1)])
    return means[np.arange(5000) * (count + 1) // 5000] + rng.standard_normal((5000, 20))


def means_b(rng, variant):
    if variant == 2:  # the paper prints the last range as (-1, 0.5)
        return np.array([random_mean(rng, 100, 10, *span) for span in ((-1, -0.5), (0.5, 1), (-1, -0.5))])
    means = np.outer([-0.5, 0.5, -0.3], np.arange(100) < 10)
    if variant == 3:
        means[:, 5:10] = -0.5
    return means


def setting_f(rng, count):
    """The paper shows its Toeplitz precision matrices only as a picture. Ours has a band of +-0.3."""
    band = 0.3 * (np.eye(20, k=1) + np.eye(20, k=-1))
    parts = np.array_split(rng.standard_normal((6000, 20)), count + 1)
    roots = [np.linalg.cholesky(np.linalg.inv(np.eye(20) + sign * band)) for sign in (1, -1)]
    return np.vstack([part @ roots[j % 2].T for j, part in enumerate(parts)])


def figures_b(rng, runs, variant):
    errors = []
    for _ in range(runs):
        means = means_b(rng, variant)
        x = np.repeat(means, [333, 333, 334], axis=0) + rng.standard_normal((1000, 100))
        result = sw.segment(x, method="tbfl", block=31)
        errors.append([min((abs(k - true) for k in result.changes), default=1000) for true in (333, 666)])
    for j, (error, (rows_off, found)) in enumerate(
        zip(np.transpose(errors), SETTING_B[variant], strict=True)
    ):
        name = f"B.{variant}, change {j + 1}"
        yield Figure(name, "found", list(error <= 66), found)
        yield Figure(name, "rows off", list(error[error <= 66]), rows_off, higher_is_better=False)


def figures_c(rng, runs):
    """The regression whose coefficients Table 2 judges."""
    estimates = []
    for _ in range(runs):
        betas = np.array([random_mean(rng, 150, 15, size, size) for size in (-3, 5, -3, 3)])
        x = rng.standard_normal((2000, 150))
        y = (x * np.repeat(betas, 500, axis=0)).sum(axis=1) + rng.standard_normal(2000)
        segments = sw.segment(x, y, method="tbfl", block=40).segments
        middles = np.searchsorted([part.stop for part in segments], range(250, 2000, 500), side="right")
        fit = np.array([segments[k].coefficients[0, 1:] for k in middles])
        relative = np.linalg.norm(fit - betas) / np.linalg.norm(betas)
        estimates.append((relative, np.mean(fit[betas != 0] != 0), np.mean(fit[betas == 0] != 0)))
    relative, true_rate, false_rate = np.transpose(estimates)
    yield Figure("C (Table 2)", "relative error", list(relative), 0.098, higher_is_better=False)
    # The paper's two rates are medians over the runs.
    yield Figure("C (Table 2)", "true positive rate", [np.median(true_rate)], 1.0)
    yield Figure("C (Table 2)", "false positive rate", [np.median(false_rate)], 0.0, higher_is_better=False)


def right_numbers(rng, runs, name, simulate, table, **options):
    for count, published in table.items():
        found = [sw.segment(simulate(rng, count), method="tbfl", **options).changes for _ in range(runs)]
        yield Figure(f"{name}, {count} changes", "right number", [len(f) == count for f in found], published)


def figures(rng, runs):
    yield from right_numbers(rng, runs, "A", setting_a, RIGHT_NUMBER_A)
    for variant in SETTING_B:
        yield from figures_b(rng, runs, variant)
    yield from figures_c(rng, runs)
    yield from right_numbers(rng, runs, "F (graph)", setting_f, RIGHT_NUMBER_F, model="graph")
