"""A whole table in memory."""

import sys
from collections.abc import Callable

from shiftwatch.batch.panel import Panel, as_panel
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.errors import InputError


def read_table(
    path: str, options: ReadOptions, *, apart: tuple[str, ...] = (), tell: Callable[[str], None]
) -> tuple[Panel, Panel | None]:
    """The channels, and the columns named in `apart`."""
    import pandas as pd

    frame = pd.read_csv(sys.stdin if path == "-" else path, sep=options.sep, engine="python")
    for name in (*options.columns, *options.ignore, *apart):
        if name not in frame:
            raise InputError(f"{path} has no column {name!r}")
    time = options.time or next((c for c in frame if c.lower() in ("time", "date", "datetime")), None)
    if time in frame:
        frame.index = pd.DatetimeIndex(pd.to_datetime(frame.pop(time)))
    numeric = options.columns or frame.select_dtypes("number").columns
    names = [name for name in numeric if name not in (*options.ignore, *apart)]
    tell(f"Columns: {', '.join(names)}.")
    return as_panel(frame[names]), as_panel(frame[list(apart)]) if apart else None
