"""Cells of any type as floats."""

from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.errors import InputError

EXACT_INTEGERS = 2.0**53
# Large integers are refused once rounding hides this share of the moves from one row to the next.
MOST_MOVES_LOST = 0.05
SECOND = np.timedelta64(1, "s")


def as_floats(values: Any, what: str) -> NDArray[np.float64]:
    """Numbers and booleans as floats, and durations as seconds; None, NA and infinities as NaN.

    Text is refused, even "1.5".
    """
    try:
        array = _unmasked(values) if np.ma.isMA(values) else np.asarray(values)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths") from None
    except (TypeError, RuntimeError) as error:
        raise InputError(f"{what}, a {type(values).__name__}, is no array of numbers: {error}") from None
    if array.dtype.kind in "biuf":
        floats = array.astype(np.float64, copy=False)
    elif array.dtype.kind == "m":
        floats = _seconds(array, what)
    elif array.dtype.kind == "M":
        raise InputError(f"{what} holds times, not numbers")
    else:
        cells = array if array.dtype == object else np.asarray(values, dtype=object)
        floats = np.empty(cells.shape)
        for place, cell in np.ndenumerate(cells):
            floats[place] = _as_float(cell, what, place)
    if not has_huge(floats):
        return floats
    if floats.ndim in (1, 2) and getattr(getattr(values, "dtype", None), "kind", "") not in ("f", "m"):
        _refuse_flattened(np.asarray(values, dtype=object), floats, what)
    return np.where(np.isinf(floats), np.nan, floats)


def has_huge(floats: NDArray[np.float64]) -> bool:
    """Is any value infinite, or so large that it may be a rounded integer?"""
    if floats.size > 1000 and -EXACT_INTEGERS < floats.min() <= floats.max() < EXACT_INTEGERS:
        return False  # without a copy; NaN gets past this
    return bool((np.abs(floats) >= EXACT_INTEGERS).any())


def _refuse_flattened(cells: NDArray[Any], floats: NDArray[np.float64], what: str) -> None:
    cells, floats = cells.reshape(len(cells), -1), floats.reshape(len(floats), -1)
    for j in np.flatnonzero((np.abs(floats) >= EXACT_INTEGERS).any(axis=0)):
        rows = [i for i in np.flatnonzero(np.isfinite(floats[:, j])) if isinstance(cells[i, j], Integral)]
        exact, rounded = cells[rows, j], floats[rows, j]
        moved = exact[1:] != exact[:-1]
        if (moved & (rounded[1:] == rounded[:-1])).sum() > MOST_MOVES_LOST * moved.sum():
            raise InputError(
                f"{f'column {j} of ' * (cells.shape[1] > 1)}{what} holds integers so large that floats "
                f"cannot tell them apart: subtract {exact[0]} from them first"
            )


def _seconds(durations: Any, what: str) -> NDArray[np.float64]:
    try:
        return np.asarray(durations / SECOND)
    except TypeError:
        raise InputError(f"{what} counts months or years, which have no fixed length") from None


def _unmasked(values: Any) -> NDArray[Any]:
    """Masked cells are missing, whatever fill value the array names."""
    if values.dtype.kind in "biuf":
        return values.astype(np.float64).filled(np.nan)
    if values.dtype.kind == "m":
        return values.filled(np.timedelta64("NaT", "s"))
    cells = np.array(values.data, dtype=object)
    cells[np.ma.getmaskarray(values)] = None
    return cells


def _as_float(cell: Any, what: str, place: tuple[int, ...]) -> float:
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, np.timedelta64):
        return float(_seconds(cell, what))
    if not isinstance(cell, str | bytes | complex | np.datetime64):
        try:
            return float(cell)
        except OverflowError:
            return np.nan
        except (TypeError, ValueError):
            pass
    raise InputError(f"{what}{list(place) if place else ''} is {cell!r:.40}, not a number")
