"""The search along a penalty, and the record of what each search saw (thesis 6.4.6 and 6.4.7)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from shiftwatch.stats.design import Floats
from shiftwatch.stats.factors import Stability

# A search goes on until its fits have twice the best one's entries in a row, and this many more.
SPARE_ENTRIES = 4

# A penalty's loss, and the mean number of entries in a row of its fit.
Trial = Callable[[float], tuple[float, float]]


class Curve(NamedTuple):
    """The loss at each value that was tried. The least one wins."""

    values: Floats
    losses: Floats

    @property
    def best(self) -> float:
        return float(self.values[self.losses.argmin()])


@dataclass(frozen=True, eq=False)
class FactorNumber:
    """`counts` is each criterion's answer. `ratios[b - 1]` is eigenvalue b over the next.

    `paths` holds each information criterion's count as its constant grows.
    """

    counts: dict[str, int]
    ratios: Floats
    paths: dict[str, Stability]


@dataclass(frozen=True, eq=False)
class Tuning:
    """How the settings were chosen. `penalty` has a curve for each order. What the user gave has none."""

    factors: FactorNumber | None
    penalty: dict[int, Curve]
    eta: Curve | None


def descend(trial: Trial, penalties: Iterable[float]) -> Curve:
    """The loss along falling penalties, until the fits are far denser than the best, and so slow.

    A rise alone ends nothing: the first entries to come in are often false, and the loss falls after them.
    """
    seen: list[tuple[float, float, float]] = []
    for penalty in penalties:
        loss, size = trial(penalty)
        seen.append((penalty, loss, size))
        if size > 2 * min(seen, key=itemgetter(1))[2] + SPARE_ENTRIES:
            break
    return Curve(*np.array(seen).T[:2])


def entries_a_row(*fits: Floats) -> float:
    return float(np.mean([np.count_nonzero(fit) / len(fit) for fit in fits]))
