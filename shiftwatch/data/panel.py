"""Whatever table the user brings, as one array of floats with names and times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.data.frames import Columns, as_times, foreign_columns, is_pandas
from shiftwatch.data.numbers import as_floats, has_huge
from shiftwatch.errors import InputError

Name = str | int


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows x channels. NaN marks a missing value. Channels without names go by their indices.

    Times with a zone may be a pandas index, which is indexed as an array is.
    """

    values: NDArray[np.float64]
    names: tuple[Name, ...]
    times: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Panel":
        return Panel(self.values[rows], self.names, None if self.times is None else self.times[rows])


def as_panel(table: Any, what: str = "X") -> Panel:
    """Accept a Panel, an array, a list, a dict of columns, a list of dicts, or a data frame or series.

    The times are those of a pandas index, or else of the one column that holds times.
    """
    if isinstance(table, Panel):
        return table
    if is_pandas(table):
        return _from_pandas(table, what)
    if (columns := _columns(table, what)) is not None:
        return _from_columns(columns, None, what)
    values = as_floats(table, what)
    if values.ndim not in (1, 2):
        raise InputError(
            f"{what} must be a series or a table of rows x channels, not of shape {values.shape}"
        )
    values = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values)
    name = getattr(table, "name", None)
    named = isinstance(name, str) and values.shape[1] == 1
    return Panel(values, (str(name),) if named else tuple(range(values.shape[1])))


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


def as_name(label: Any) -> Name:
    return int(label) if isinstance(label, int | np.integer) else str(label)


def _columns(table: Any, what: str) -> Columns | None:
    """None unless the table is laid out by named columns."""
    if isinstance(table, np.ndarray):
        return [(name, table[name]) for name in table.dtype.names] if table.dtype.names else None
    if isinstance(table, Mapping):
        return list(table.items())
    if not isinstance(table, list | tuple):
        return foreign_columns(table, what)
    if not table or not isinstance(table[0], Mapping):
        return None
    for place, row in enumerate(table):
        if not isinstance(row, Mapping):
            raise InputError(f"{what}[{place}] is {row!r:.40}, but the first row is a dict")
    names = dict.fromkeys(name for row in table for name in row)
    return [(name, [row.get(name) for row in table]) for name in names]


def _from_pandas(table: Any, what: str) -> Panel:
    times = as_times(table.index)
    if table.ndim == 1:
        name = table.name if isinstance(table.name, str) else 0
        return Panel(np.ascontiguousarray(as_floats(table, what)[:, None]), (name,), times)
    if not table.columns.is_unique:
        raise InputError(f"{what} has two columns of the same name")
    if table.shape[1] and all(
        type(t).__module__ == "numpy.dtypes" and t.kind in "biuf" for t in table.dtypes
    ):
        values = np.ascontiguousarray(table.to_numpy(np.float64))
        if not has_huge(values):
            return Panel(values, tuple(map(as_name, table.columns.tolist())), times)
    return _from_columns(list(table.items()), times, what)


def _from_columns(columns: Columns, times: Any, what: str) -> Panel:
    clocks = {name: found for name, column in columns if (found := as_times(column)) is not None}
    if len(clocks) + (times is not None) > 1:
        places = ", ".join(["its index"] * (times is not None) + [f"{name!r:.40}" for name in clocks][:8])
        raise InputError(f"{what} holds times in more than one place ({places}): keep one of them")
    times = next(iter(clocks.values()), times)
    arrays = {name: as_floats(column, f"{what}[{name!r}]") for name, column in columns if name not in clocks}
    if not arrays:
        raise InputError(f"{what} has no columns{' but its times' * bool(clocks)}")
    shapes = {array.shape for array in (*arrays.values(), *clocks.values())}
    if len(shapes) > 1 or len(shapes.pop()) != 1:
        raise InputError(f"the columns of {what} must be sequences of one length")
    return Panel(np.column_stack(list(arrays.values())), tuple(map(as_name, arrays)), times)
