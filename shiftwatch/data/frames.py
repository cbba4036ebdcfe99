"""The columns of pandas, polars and Arrow tables, in forms that numpy reads."""

import sys
from datetime import date
from typing import Any

import numpy as np

from shiftwatch.errors import InputError

Columns = list[tuple[Any, Any]]


def is_pandas(table: Any) -> bool:
    pd = sys.modules.get("pandas")
    return pd is not None and isinstance(table, pd.DataFrame | pd.Series)


def foreign_columns(table: Any, what: str) -> Columns | None:
    """Each name and column of a table or series that narwhals or Arrow reads. None for anything else."""
    import narwhals.stable.v2 as nw
    from narwhals.exceptions import NarwhalsError

    try:
        frame = nw.from_native(table, allow_series=True, pass_through=True)
        if isinstance(frame, nw.Series):
            return [(frame.name or 0, _plain(frame))]
        if isinstance(frame, nw.LazyFrame):
            raise InputError(f"{what} is a lazy table: collect its rows first")
        if not isinstance(frame, nw.DataFrame):
            if not hasattr(table, "__arrow_c_stream__"):
                return None
            frame = nw.from_arrow(table, backend="pyarrow")
        return [(name, _plain(frame.get_column(name))) for name in frame.columns]
    except (NarwhalsError, TypeError, NotImplementedError) as error:
        raise InputError(f"cannot read {what}, a {type(table).__name__}: {error}") from None


def _plain(column: Any) -> Any:
    import narwhals.stable.v2 as nw

    dtype = column.dtype
    if dtype == nw.Datetime and dtype.time_zone:
        import pandas as pd

        moments = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(moments, tz="UTC").tz_convert(dtype.time_zone)
    if dtype == nw.Decimal:
        return column.cast(nw.Float64).to_numpy()
    if dtype.is_integer() and (column.null_count() or dtype == nw.Int128):
        return column.to_list()  # as floats, large ones would be rounded unseen
    return column.to_numpy() if dtype.is_numeric() or dtype.is_temporal() else column.to_list()


def as_times(column: Any) -> Any:
    """The times that a column or index holds, or None. They are datetime64, or an index that has a zone."""
    dtype = getattr(column, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return np.asarray(column) if dtype.kind == "M" and column.ndim == 1 else None
    if type(dtype).__name__ == "PeriodDtype":
        return np.asarray(column.array.to_timestamp())
    if getattr(dtype, "kind", "O") != "M" and not _starts_with_time(column):
        return None
    import pandas as pd

    try:
        index = pd.DatetimeIndex(column)
    except (TypeError, ValueError):  # several offsets, or a cell that is no time: each is read by itself
        return np.array(column, dtype=object)
    return np.asarray(index) if index.tz is None else index


def _starts_with_time(column: Any) -> bool:
    if not hasattr(column, "__len__") or getattr(column, "ndim", 1) != 1:
        return False
    present = (cell for cell in column if cell is not None and type(cell).__name__ != "NaTType")
    return isinstance(next(present, None), date | np.datetime64)
