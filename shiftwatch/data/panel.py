"""Whatever table the user brings, as one array of floats with names and times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.errors import InputError

Name = str | int


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows x channels. NaN marks a missing value. Channels without names go by their indices."""

    values: NDArray[np.float64]
    names: tuple[Name, ...]
    times: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Panel":
        return Panel(self.values[rows], self.names, None if self.times is None else self.times[rows])


def as_panel(table: Any, what: str = "X") -> Panel:
    """Accept a Panel, an array, a list, a data frame, a series, a dict of columns or a list of dicts."""
    if isinstance(table, Panel):
        return table
    if isinstance(table, list | tuple) and table and isinstance(table[0], Mapping):
        names = dict.fromkeys(name for row in table for name in row)
        table = {name: [row.get(name) for row in table] for name in names}
    if isinstance(table, Mapping):
        return _from_columns(list(table), list(table.values()), None, what)
    if hasattr(table, "columns"):
        if len(set(table.columns)) < len(table.columns):
            raise InputError(f"{what} has two columns of the same name")
        return _from_columns(list(table.columns), [table[c] for c in table.columns], _times_of(table), what)
    values = as_floats(table, what)
    if values.ndim not in (1, 2):
        raise InputError(
            f"{what} must be a series or a table of rows x channels, not of shape {values.shape}"
        )
    values = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values)
    name = getattr(table, "name", None)
    return Panel(
        values, (name,) if isinstance(name, str) else tuple(range(values.shape[1])), _times_of(table)
    )


def as_panels(X: Any, y: Any) -> tuple[Panel, Panel | None]:
    """X and y, of one length, each with at least one number."""
    data, target = as_panel(X), None if y is None else as_panel(y, "y")
    if target is not None:
        if len(target) != len(data):
            raise InputError(f"X has {len(data):,} rows and y has {len(target):,}: they must match")
        if target.names == (0,):
            target = Panel(target.values, ("y",), target.times)
    for what, panel in (("X", data), ("y", target)):
        if panel is not None and np.isnan(panel.values).all():
            raise InputError(f"{what} holds no numbers")
    return data, target


def as_floats(values: Any, what: str) -> NDArray[np.float64]:
    """Numbers and booleans as floats; None, NA and infinities as NaN. Text is refused, even "1.5"."""
    try:
        array = _unmasked(values) if np.ma.isMA(values) else np.asarray(values)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths") from None
    if array.dtype.kind in "biuf":
        floats = array.astype(np.float64, copy=False)
    elif array.dtype.kind in "mM":
        raise InputError(f"{what} holds times, not numbers")
    else:
        cells = array if array.dtype == object else np.asarray(values, dtype=object)
        floats = np.empty(cells.shape)
        for place, cell in np.ndenumerate(cells):
            floats[place] = _as_float(cell, what, place)
    infinite = np.isinf(floats)
    return np.where(infinite, np.nan, floats) if infinite.any() else floats


def _unmasked(values: Any) -> NDArray[Any]:
    """Masked cells are missing, whatever fill value the array names."""
    if values.dtype.kind in "biuf":
        return values.astype(np.float64).filled(np.nan)
    cells = np.array(values.data, dtype=object)
    cells[np.ma.getmaskarray(values)] = None
    return cells


def _as_float(cell: Any, what: str, place: tuple[int, ...]) -> float:
    if cell is None or type(cell).__name__ == "NAType":
        return np.nan
    if not isinstance(cell, str | bytes | complex):
        try:
            return float(cell)
        except OverflowError:
            return np.nan
        except (TypeError, ValueError):
            pass
    raise InputError(f"{what}{list(place) if place else ''} is {cell!r:.40}, not a number")


def _from_columns(names: list[Any], columns: list[Any], times: NDArray[Any] | None, what: str) -> Panel:
    arrays = [as_floats(column, f"{what}[{name!r}]") for name, column in zip(names, columns, strict=True)]
    if not arrays:
        raise InputError(f"{what} has no columns")
    if any(array.ndim != 1 or len(array) != len(arrays[0]) for array in arrays):
        raise InputError(f"the columns of {what} must be sequences of one length")
    return Panel(np.column_stack(arrays), tuple(as_name(name) for name in names), times)


def as_name(label: Any) -> Name:
    return int(label) if isinstance(label, int | np.integer) else str(label)


def _times_of(table: Any) -> NDArray[Any] | None:
    """A pandas time index: datetime64, or objects where it has a zone."""
    index = getattr(table, "index", None)
    return np.asarray(index) if type(index).__name__ == "DatetimeIndex" else None
