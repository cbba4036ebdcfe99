"""Numbers that stand for a missing value, such as -9999."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.records.names import words
from shiftwatch.data.panel import Name

Floats = NDArray[np.float64]

# These are compared in single precision, in which many files hold them.
NINES = (9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 1e20, 1e30, 9.96921e36, 9.9e37, 3.4028235e38)
NEGATIVES = (-999, -999.9, -999.99, -999.25, -6999, -7999, -8888, -32768, -32767, -(2**31))
SURE = np.array([*NINES, *np.negative(NINES), *NEGATIVES, 9.91e37], np.float32)
# Any of these is a likely reading too, so it must first be seen to act as a code.
DOUBTFUL = np.array(
    [99, 99.9, 99.99, 999, 999.9, 999.99, -99, -99.9, -99.99, -127, -200, 32767, 65535], np.float32
)
LEAST_CODE = np.abs(DOUBTFUL).min()
ROUND_BY_NATURE = frozenset({"price", "amount", "cost", "fee", "sales", "pct", "percent", "cpu", "score"})


class Codes:
    """A known code is missing only while no reading of its series has come half way from zero to it."""

    def __init__(
        self, sample: Rows, names: Sequence[Name], earlier: Sequence[float], tell: Callable[[str], None]
    ) -> None:
        self._tell, self._told = tell, set[float]()
        self.notes: list[str] = []
        # For each series, how far each column has reached above zero and below it.
        self._places: dict[Any, int] = {}
        self._ranges = np.empty((0, 2, 0))
        with np.errstate(over="ignore"):
            self.found = sorted({*earlier, *self._acting_as_codes(sample, names)})
            self._codes = np.append(SURE, np.array(self.found, np.float32))
            readings = np.where(np.isin(sample.values.astype(np.float32), self._codes), np.nan, sample.values)
        if len(sample):
            places = self._places_of(sample)
            self._ranges[places] = _reach(readings, sample)

    def blank(self, rows: Rows, names: Sequence[Name]) -> None:
        """Make the codes in these rows missing, in place."""
        places, indexes = self._places_of(rows), list(rows.by_series.values())
        reach, known = _reach(rows.values, rows), self._ranges[places]
        for series, at in np.argwhere(((reach >= LEAST_CODE) & ~(reach / 2 <= known)).any(axis=1)).tolist():
            column = rows.values[indexes[series], at]
            if (is_code := _far_codes(column, self._codes, known[series, :, at])).any():
                self._mention(column[is_code], names[at])
                rows.values[indexes[series], at] = column = np.where(is_code, np.nan, column)
                reach[series, :, at] = np.fmax.reduce(column), -np.fmin.reduce(column)
        self._ranges[places] = np.fmax(known, reach)

    def _places_of(self, rows: Rows) -> list[int]:
        places = [self._places.setdefault(series, len(self._places)) for series in rows.by_series]
        more = len(self._places) - len(self._ranges), rows.values.shape[1] - self._ranges.shape[2]
        if any(more):
            self._ranges = np.pad(self._ranges, [(0, more[0]), (0, 0), (0, more[1])], constant_values=np.nan)
        return places

    def _mention(self, codes: Floats, name: Name) -> None:
        for code in sorted(set(codes.tolist()) - self._told):
            self._told.add(code)
            self._tell(f"{code:.7g}, as in column {name!r:.60}, counts as missing; --missing none keeps it.")

    def _acting_as_codes(self, sample: Rows, names: Sequence[Name]) -> set[float]:
        """Those that come and go far from varied readings, or that come in several columns at once."""
        singles = sample.values.astype(np.float32)
        candidates = np.isin(singles, DOUBTFUL)
        others = np.where(candidates | np.isin(singles, SURE), np.nan, sample.values)
        acting, lone = set(), {}
        for index in sample.by_series.values() if candidates.any() else ():
            starts: dict[float, int] = {}
            for at in np.flatnonzero(candidates[index].any(axis=0)).tolist():
                column, readings = singles[index, at], others[index, at]
                varied = np.unique(readings[np.isfinite(readings)])
                for code in np.unique(column[candidates[index, at]]).tolist():
                    is_round = "%" in str(names[at]) or not ROUND_BY_NATURE.isdisjoint(words(names[at]))
                    is_likely = code > 0 and (is_round or (code < 100 and not np.any(varied % 1)))
                    if len(varied) < 5 or is_likely or np.max(varied / code) >= 1 / 3:
                        continue
                    runs = np.flatnonzero(np.diff(np.r_[0, column == np.float32(code)]) == 1)
                    if len(runs) > 1 or starts.get(code) == runs[0]:
                        acting.add(code)
                    starts[code], lone[code] = runs[0], names[at]
        self.notes += [
            f"{code:g} in column {name!r:.60} is kept; if it is a code, give --missing {code:g}."
            for code, name in lone.items()
            if code not in acting
        ]
        return acting


def _reach(values: Floats, rows: Rows) -> Floats:
    """By series, side and column: the greatest value and the least one negated, or NaN if there is none."""
    indexes = list(rows.by_series.values())
    if len(indexes) == 1:
        return np.array([[np.fmax.reduce(values), -np.fmin.reduce(values)]])
    grouped = values.T.take(np.concatenate(indexes), axis=1)
    starts = np.cumsum([0, *map(len, indexes[:-1])])
    return np.stack(
        [np.fmax.reduceat(grouped, starts, axis=1).T, -np.fmin.reduceat(grouped, starts, axis=1).T], 1
    )


def _far_codes(column: Floats, codes: NDArray[np.float32], known: Floats) -> NDArray[np.bool_]:
    with np.errstate(over="ignore"):
        is_code = np.isin(column.astype(np.float32), codes)
    while True:
        readings = np.where(is_code, np.nan, column)
        above, below = (
            np.fmax(np.fmax.accumulate(side), start)
            for side, start in zip((readings, -readings), known, strict=True)
        )
        # A code that proves to be a reading widens the range for those after it.
        if not (is_near := is_code & (np.where(column > 0, above, below) >= np.abs(column) / 2)).any():
            return is_code
        is_code &= ~is_near
