"""The values of categories as numbers, so that they can travel in a table of floats."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import blake2b
from math import isfinite, nan
from numbers import Integral, Real
from typing import Any

import numpy as np

from shiftwatch.data.by_channel import for_channel
from shiftwatch.data.frames import as_times, foreign_columns, is_pandas
from shiftwatch.data.panel import Name, Panel, as_name
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats

CATEGORY = "category"
LONGEST_LABEL = 80

IsCategory = Callable[[Name], bool]


@dataclass(frozen=True, eq=False)
class Labelled(Panel):
    """A table with the labels of its codes. In a category, any other number is its own label."""

    labels: Mapping[float, str] = field(default_factory=dict)


def categories_in(kinds: Any) -> IsCategory | None:
    """A test of a column's name, or None if the option `kinds` declares no category."""
    if CATEGORY not in (kinds.values() if isinstance(kinds, Mapping) else [kinds]):
        return None
    return lru_cache(maxsize=4096)(lambda name: for_channel(kinds, name) == CATEGORY)


def label_of(cell: Any) -> str:
    """Empty for a missing value. 404, 404.0 and "404" are one value."""
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, Real) and not isinstance(cell, Integral):
        number = float(cell)
        cell = None if not isfinite(number) else int(number) if number.is_integer() else cell
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return ""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return text.strip()[:LONGEST_LABEL].encode(errors="replace").decode()


class Labels(dict[float, str]):
    """By code. A code is a hash, so readers need no state, and rows read again have the same content."""

    def code(self, cell: Any) -> float:
        if not (label := label_of(cell)):
            return nan
        # Far from any number that a reader takes for a time, an id or a missing value.
        code = -(2**50 + int.from_bytes(blake2b(label.encode(), digest_size=6).digest()) + 0.5)
        self[code] = label
        return code

    def codes(self, cells: Iterable[Any]) -> Floats:
        code = lru_cache(maxsize=None, typed=True)(self.code)
        try:
            return np.array([code(cell) for cell in cells], float)
        except TypeError:
            raise InputError("a category holds text or codes, one in each row") from None

    def coded_row(self, x: Any, is_category: IsCategory) -> Any:
        """A row in any form that `update` takes, with codes in its categories."""

        def coded(name: Any, cell: Any) -> Any:
            return self.codes([cell])[0] if is_category(as_name(name)) else cell

        if isinstance(x, Mapping) or hasattr(x, "iloc"):
            return {name: coded(name, cell) for name, cell in x.items()}
        is_sequence = isinstance(x, list | tuple) or np.ndim(x) > 0
        return [coded(*pair) for pair in enumerate(x)] if is_sequence else coded(0, x)

    def coded_table(self, X: Any, is_category: IsCategory) -> Any:
        """The same for any form that `update_many` takes."""

        def is_chosen(name: Any, column: Any) -> bool:
            return is_category(as_name(name)) and as_times(column) is None

        if isinstance(X, Panel):
            self.update(X.labels if isinstance(X, Labelled) else {})
            return X
        if is_pandas(X):
            frame = X.copy(deep=False) if X.ndim > 1 else X.to_frame(X.name if isinstance(X.name, str) else 0)
            for place, (name, column) in enumerate(list(frame.items())):
                if is_chosen(name, column):
                    frame.isetitem(place, self.codes(column.tolist()))
            return frame
        if isinstance(X, np.ndarray) and X.dtype.names:
            X = {name: X[name] for name in X.dtype.names}
        if isinstance(X, list | tuple | np.ndarray):
            return [self.coded_row(row, is_category) for row in (X.tolist() if hasattr(X, "tolist") else X)]
        columns = list(X.items()) if isinstance(X, Mapping) else foreign_columns(X, "X")
        if columns is None:
            return X
        return {name: self.codes(own) if is_chosen(name, own) else own for name, own in columns}
