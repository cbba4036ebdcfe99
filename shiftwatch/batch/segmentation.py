"""The answer of every segmentation method."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.batch.panel import Name, Panel
from shiftwatch.batch.result import Result


@dataclass(frozen=True, eq=False)
class Segment:
    """Rows `start` to `stop - 1` and their fit: `coefficients[response, regressor]`."""

    start: int
    stop: int
    coefficients: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Segmentation(Result):
    """Where a series changes.

    Each change is the 0-based first row of a new regime. Its 95% interval includes both ends.
    `statistic[k]` belongs to the split whose right side starts at row k, and is NaN where there is none.
    `channels` names what moved at each change, strongest first. `settings` holds what was chosen.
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
