"""Rows in any of the forms that users give, as floats in the monitor's order of channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch.data.panel import Name, Panel, as_floats, as_name, as_panel
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats

Names = tuple[Name, ...]


def read_row(x: Any, what: str) -> tuple[Floats, Names | None]:
    """One row as a table, and its names if it has any."""
    names = None
    if isinstance(x, Mapping) or hasattr(x, "iloc"):
        names, x = tuple(map(as_name, x.keys())), [value for _, value in x.items()]
    try:
        values = as_floats(x, what)
    except InputError:
        for name, value in zip(names or (), x, strict=True) if names else ():
            as_floats(value, f"{what}[{name!r}]")
        raise
    if values.ndim > 1:
        raise InputError(f"{what} has shape {values.shape}, but a row is flat: give tables to update_many")
    return values.reshape(1, -1), names


def read_table(X: Any) -> tuple[Floats, Names | None, Any]:
    """A table, its names if it has any, and its times if it has any."""
    if type(X) is np.ndarray and X.ndim == 2 and X.dtype == np.float64:
        return X, None, None
    panel = as_panel(X)
    by_place = isinstance(X, Panel | np.ndarray | list | tuple) and panel.names == tuple(
        range(len(panel.names))
    )
    return panel.values, None if by_place else panel.names, panel.times


def read_target(y: Any, rows: int) -> tuple[Floats, Name]:
    """The response as one column, and its name."""
    panel = as_panel(y, "y")
    if panel.values.shape[1] != 1:
        raise InputError(f"a monitor takes one response, but y has {panel.values.shape[1]:,} columns")
    if len(panel) != rows:
        raise InputError(f"X has {rows:,} rows and y has {len(panel):,}: they must match")
    return panel.values, "y" if panel.names == (0,) else panel.names[0]


def arrange(values: Floats, names: Names | None, channels: Names, row: int) -> Floats:
    """Put named columns in the order of `channels`. Those left out are missing."""
    if names is None:
        if values.shape[1] != len(channels):
            raise InputError(
                f"row {row:,} has {values.shape[1]:,} values, but the monitor has {len(channels):,} channels"
            )
        return values
    if names == channels:
        return values
    places = {name: place for place, name in enumerate(channels)}
    for name in names:
        if name not in places:
            known = ", ".join(f"{channel!r:.40}" for channel in channels[:8])
            raise InputError(
                f"row {row:,} has a channel {name!r:.40} that the first row did not have. "
                f"The channels are {known}{', ...' * (len(channels) > 8)}"
            )
    arranged = np.full((len(values), len(channels)), np.nan)
    arranged[:, [places[name] for name in names]] = values
    return arranged
