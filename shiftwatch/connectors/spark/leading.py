"""A panel's rows that lead most of its series, which wait for one micro-batch.

Sorted by time, the rows of a clock that is ahead come alone at the end of each micro-batch, as if the other
series had stopped. Only the next shows whether they have.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.records.panels import reached
from shiftwatch.kernels.feed_clock import patience
from shiftwatch.kernels.jit import Bools, Floats, Ints


class Readings(NamedTuple):
    times: NDArray[Any]
    values: Floats
    series: NDArray[Any]

    def pick(self, rows: Any) -> "Readings":
        return Readings(*(own[rows] for own in self))

    def after(self, earlier: "Readings | None") -> "Readings":
        return self if earlier is None else Readings(*map(np.concatenate, zip(earlier, self, strict=True)))


def arrange(micros: Ints, series: NDArray[Any], waited: int, width: int) -> tuple[Ints, Bools]:
    """The places of the rows to take, in order, and which wait. The first `waited` rows have done so.

    A series that still leads is spread among the others, as it came.
    """
    codes = np.unique(series, return_inverse=True)[1]
    leads = micros > reached(micros[waited:], codes[waited:]) + patience(width) // 2 * width
    waits = leads & (np.arange(len(micros)) >= waited)
    order = np.flatnonzero(~waits)[np.argsort(micros[~waits], kind="stable")]
    is_spread = np.isin(codes[order], codes[:waited][leads[:waited]])
    shares = np.empty(len(order))
    for part in (is_spread, ~is_spread):
        shares[part] = np.linspace(0, 1, np.count_nonzero(part), endpoint=False)
    return order[np.argsort(shares, kind="stable")], waits
