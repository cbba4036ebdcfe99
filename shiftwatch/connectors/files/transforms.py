"""The transform codes of FRED-MD and FRED-QD, which say how to make each series stationary."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.records.names import listed
from shiftwatch.data.panel import Name

AS_IT_IS, STEP, CHANGE_OF_STEP, LOG, LOG_STEP, CHANGE_OF_LOG_STEP, CHANGE_OF_GROWTH = CODES = range(1, 8)
LAGS = 2


class Transforms:
    """Takes rows oldest first. A value is missing until its series has had the rows that its code needs."""

    def __init__(self, codes: Sequence[int], names: Sequence[Name], tell: Callable[[str], None]) -> None:
        self._codes, self._names, self._tell = np.array(codes), names, tell
        self._takes_log = np.isin(codes, (LOG, LOG_STEP, CHANGE_OF_LOG_STEP))
        self._before: dict[Any, NDArray[np.float64]] = {}
        self._has_told = False

    def apply(self, rows: Rows) -> Rows:
        values, width = rows.values.copy(), len(self._codes)
        if (
            not self._has_told
            and (has_no_log := (values[:, :width] <= 0).any(axis=0) & self._takes_log).any()
        ):
            names = listed([self._names[at] for at in np.flatnonzero(has_no_log).tolist()])
            self._tell(f"In {names}, values of 0 or less have no logarithm, and count as missing.")
            self._has_told = True
        for series, index in rows.by_series.items():
            raw = np.vstack([self._before.get(series, np.full((LAGS, width), np.nan)), values[index, :width]])
            self._before[series], values[index, :width] = raw[-LAGS:].copy(), self._stationary(raw)
        return replace(rows, values=values)

    def _stationary(self, raw: NDArray[np.float64]) -> NDArray[np.float64]:
        codes = self._codes
        with np.errstate(all="ignore"):
            levels = np.where(self._takes_log, np.log(raw), raw)
            steps = np.diff(levels, axis=0) / np.where(codes == CHANGE_OF_GROWTH, raw[:-1], 1)
            values = np.select(
                [np.isin(codes, (AS_IT_IS, LOG)), np.isin(codes, (STEP, LOG_STEP))],
                [levels[LAGS:], steps[1:]],
                np.diff(steps, axis=0),
            )
        return np.where(np.isfinite(values), values, np.nan)
