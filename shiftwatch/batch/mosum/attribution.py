"""Which channels a change moved, strongest first."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtri

from shiftwatch.stats.design import Floats, solve_gram

FALSE_MENTIONS = 0.05
MOST_NAMED = 20


def changed_equations(design: Floats, responses: Floats, bounds: Sequence[int]) -> Iterator[list[int]]:
    """For each change between `bounds`, the responses whose own regression on `design` differs across it."""
    for start, split, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
        apart = _fit(design, responses, start, split)[1] + _fit(design, responses, split, stop)[1]
        noise = apart / max(stop - start - 2 * design.shape[1], 1) + 1e-16
        yield _strongest((_fit(design, responses, start, stop)[1] - apart) / noise, design.shape[1])


def changed_effects(
    design: Floats, responses: Floats, bounds: Sequence[int], effects: Floats
) -> Iterator[list[int]]:
    """For each change, the rows of `effects` (combinations of the coefficients) that differ across it."""
    for start, split, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
        before, left = _fit(design, responses, start, split)
        after, right = _fit(design, responses, split, stop)
        noise = (left + right) / max(stop - start - 2 * design.shape[1], 1) + 1e-16
        sides = (design[start:split], design[split:stop])
        variance = sum(np.einsum("ja,aj->j", effects, solve_gram(x.T @ x, effects.T)) for x in sides)
        scores = ((effects @ (after - before)) ** 2 / noise).sum(axis=1) / (variance + 1e-300)
        yield _strongest(scores, responses.shape[1])


def _fit(design: Floats, responses: Floats, start: int, stop: int) -> tuple[Floats, Floats]:
    """The coefficients, and each response's sum of squared residuals."""
    x, y = design[start:stop], responses[start:stop]
    coefficients = solve_gram(x.T @ x, x.T @ y)
    residuals = y - x @ coefficients
    return coefficients, np.einsum("ti,ti->i", residuals, residuals)


def _strongest(scores: Floats, freedom: int) -> list[int]:
    significant = int((scores > chdtri(freedom, FALSE_MENTIONS / len(scores))).sum())
    return np.argsort(-scores, kind="stable")[: min(max(significant, 1), MOST_NAMED)].tolist()
