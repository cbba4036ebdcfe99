"""From too many rough changes to the few exact ones that the data support."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from math import inf, log, sqrt
from typing import TypeVar

import numpy as np
from scipy.special import chdtrc, log_ndtr

from shiftwatch.kernels.jit import Floats
from shiftwatch.parallel import parallel_map

Answer = TypeVar("Answer")


def with_neighbours(changes: Sequence[int], rows: int) -> list[tuple[int, int, int]]:
    """(start, change, stop) for each change, where the two segments around it begin and end."""
    return list(zip([0, *changes], changes, [*changes[1:], rows], strict=False))


def settle(
    candidates: Iterable[int],
    rows: int,
    locate: Callable[[int, int, int], int],
    support: Callable[[int, int, int], float],
    shortest: int,
    leniency: float = 0.0,
) -> list[int]:
    """Move each change to its best place and drop those of negative support, until all hold.

    Both functions take (start, change, stop). A change goes only when no neighbour is weaker, since it
    is judged again on longer segments once that neighbour has gone. Support is raised by `leniency` times
    the log of the number of changes that hold, as when a share of false discoveries is controlled.
    Two changes that end up only `shortest` rows apart are pressing towards one place, and become one.
    """
    locate = cache(locate)

    @cache
    def score(span: tuple[int, int, int]) -> float:
        _, change, stop = span
        return -inf if stop - change <= shortest and stop < rows else support(*span)

    changes = sorted(set(candidates))
    while True:
        for side in (0, 1):  # neighbours never move at once, so they cannot cross
            spans = with_neighbours(changes, rows)[side::2]
            changes[side::2] = parallel_map(lambda span: locate(*span), spans, "locating")
        scores = parallel_map(score, with_neighbours(changes, rows), "testing")
        bar = -leniency * log(max(sum(value > 0 for value in scores), 1))
        padded = [bar, *scores, bar]
        kept = [
            change
            for change, before, own, after in zip(changes, padded, scores, padded[2:], strict=False)
            if not (own < bar and own < before and own <= after)
        ]
        if len(kept) == len(changes):
            return changes
        changes = kept


def surprise(statistic: float, freedom: float) -> float:
    """Minus the log of a chi-square tail probability, which stays finite far into the tail."""
    tail = float(chdtrc(freedom, max(statistic, 0.0)))
    if tail > 1e-300:
        return -log(tail)
    return -float(log_ndtr(-sqrt(statistic - freedom - freedom * log(statistic / freedom))))


def correlation_traces(values: Floats) -> Floats:
    """The traces of R^2 and R^3 for the columns' correlations R, less what chance adds to them."""
    unit = values / np.sqrt(np.maximum(np.einsum("tj,tj->j", values, values), 1e-300))
    cosines = unit.T @ unit if len(unit) > unit.shape[1] else unit @ unit.T
    square = cosines @ cosines
    count, second = cosines.trace(), max(square.trace(), 1.0)
    share = max(second - count * (count - 1) / len(unit), count) / second
    return np.array([second * share, np.vdot(square, cosines) * share**1.5])


def pooled_surprise(total: float, count: float, second: float, third: float) -> float:
    """`surprise` for a sum of `count` squared normals, given the `correlation_traces` of their terms.

    The sum is matched in three moments to a shifted and scaled chi-square.
    """
    freedom = second**3 / third**2
    return surprise(freedom + (total - count) * second / third, freedom)
