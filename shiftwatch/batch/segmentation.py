"""The answer of every segmentation method."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.batch.comparison import Comparer, Move
from shiftwatch.batch.result import Result
from shiftwatch.data.panel import Name, Panel
from shiftwatch.stats.design import Floats, complete_rows, fit_with_intercept

LISTED = 20


@dataclass(frozen=True, eq=False)
class Segment:
    """Rows `start` to `stop - 1` and their fit: `coefficients[response, regressor]`."""

    start: int
    stop: int
    coefficients: NDArray[np.float64]


class Rejected(NamedTuple):
    """A candidate that failed the final test: its `p_value`, and the smaller one `needed` after a search."""

    change: int
    p_value: float
    needed: float


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(Result):
    """Where a series changes.

    Each change is the 0-based first row of a new regime. Its 95% interval includes both ends.
    `statistic[k]` belongs to the split whose right side starts at row k, and is NaN where there is none.
    `channels` names what moved at each change, strongest first. `settings` holds what was chosen.
    The factor methods add `loadings`, channels x factors. MOSEG and TBFL list the `rejected` candidates.
    `searched` is internal: `data` and `target` after any transform, and without their cycles.
    """

    method: str
    changes: list[int]
    intervals: list[tuple[int, int]]
    channels: list[tuple[Name, ...]]
    statistic: NDArray[np.float64]
    threshold: float
    segments: list[Segment]
    responses: tuple[Name, ...]
    regressors: tuple[Name, ...]
    data: Panel
    target: Panel | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    reason: str = ""
    loadings: NDArray[np.float64] | None = None
    rejected: list[Rejected] = field(default_factory=list)
    searched: tuple[Panel, Panel | None] | None = None
    _moves: list[list[Move]] | None = None

    @cached_property
    def moves(self) -> list[list[Move]]:
        """For each change, what moved in each of its channels, from what to what."""
        if self._moves is not None:
            return self._moves
        comparer = Comparer(self)
        return [comparer.moves(k) for k in range(len(self.changes))]

    def records(self) -> list[dict[str, Any]]:
        """One plain record for each change, with the fields that it shares with a refined event."""
        times, records = self.data.times, []
        for change, interval, moves in zip(self.changes, self.intervals, self.moves, strict=True):
            terms = tuple(move.term for move in moves)
            records.append(
                {"change": change}
                | ({} if times is None else {"change_time": times[change]})
                | {"interval": interval, "channels": tuple(move.channel for move in moves)}
                | {"aspect": moves[0].aspect if moves else None}
                | {side: tuple(getattr(move, side) for move in moves) for side in ("before", "after")}
                | ({"terms": terms} if any(term is not None for term in terms) else {})
            )
        return records

    def to_frame(self) -> Any:
        """One row for each change. The interval is `low` to `high`."""
        import pandas as pd

        changes, records = np.array(self.changes, dtype=np.int64), self.records()
        low, high = np.array(self.intervals, dtype=np.int64).reshape(-1, 2).T
        times = {} if self.data.times is None else {"change_time": self.data.times[changes]}
        names = ["channels", "aspect", "before", "after"] + ["terms"] * any("terms" in r for r in records)
        moved = {name: pd.Series([record.get(name) for record in records], dtype=object) for name in names}
        return pd.DataFrame({"change": changes, **times, "low": low, "high": high, **moved})

    def rejected_note(self) -> str:
        """A sentence on the strongest candidates that failed, if any did."""
        strongest = sorted(self.rejected, key=lambda candidate: candidate.p_value / candidate.needed)[:3]
        parts = [f"row {row:,} (p = {p:.2g}, against {needed:.2g})" for row, p, needed in strongest]
        return (
            f"Candidates that failed the final test: {len(self.rejected):,}, led by {', '.join(parts)}."
            * bool(parts)
        )

    def __repr__(self) -> str:
        listed = [*map(str, self.changes[:LISTED]), *(["..."] if len(self.changes) > LISTED else [])]
        return f"Segmentation(method={self.method!r}, rows={len(self.data)}, changes=[{', '.join(listed)}])"


def fit_segments(
    regressors: Floats, responses: Floats, changes: Sequence[int], skip: int = 0
) -> list[Segment]:
    """`fit_with_intercept` between the changes, on the rows without NaN.

    The arrays start at row `skip` of the series, as those of a VAR of that order do.
    """
    complete = np.flatnonzero(complete_rows(regressors) & complete_rows(responses))
    segments = []
    for start, stop in pairwise([0, *changes, len(responses) + skip]):
        rows = complete[slice(*np.searchsorted(complete, [start - skip, stop - skip]))]
        segments.append(Segment(start, stop, fit_with_intercept(regressors[rows], responses[rows])))
    return segments
