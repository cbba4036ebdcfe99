"""Times as a number and a kind. They come back in the type that they were given in."""

import struct
from datetime import UTC, date, datetime, timedelta, timezone
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.errors import InputError

Time = datetime | int | float

NONE, INTEGER, FLOAT, NAIVE = range(4)
ZONED = 100_000  # plus the zone's offset in seconds
EPOCH, EPOCH_UTC = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
EARLIEST, LATEST = (datetime.min - EPOCH) // MICROSECOND, (datetime.max - EPOCH) // MICROSECOND
DOUBLE, LONG = struct.Struct("d"), struct.Struct("q")


class Stamps(NamedTuple):
    numbers: NDArray[np.int64]
    kinds: NDArray[np.int32]


def encode_times(times: Any, rows: int) -> Stamps:
    if isinstance(times, Stamps) and len(times.kinds) == rows:
        return times
    zoned = getattr(times, "dt", times)
    if getattr(zoned, "tz", None) is not None and len(times) == rows:  # pandas, without making objects
        utc, local = (
            encode_times(side, rows).numbers for side in (zoned.tz_convert(None), zoned.tz_localize(None))
        )
        return Stamps(utc, (ZONED + (local - utc) // 1_000_000).astype(np.int32))
    if getattr(getattr(times, "dtype", None), "kind", "O") in "Mif" and getattr(times, "ndim", 0) == 1:
        times = np.asarray(times)
    if isinstance(times, str) or not hasattr(times, "__len__") or getattr(times, "ndim", 1) != 1:
        raise InputError(f"times must be a sequence with one time for each row, not {times!r:.40}")
    if len(times) != rows:
        raise InputError(f"X has {rows:,} rows and times has {len(times):,}: they must match")
    kind = times.dtype.kind if isinstance(times, np.ndarray) else "O"
    if kind == "f":
        floats = times.astype(np.float64, copy=False)
        return Stamps(floats.view(np.int64), np.full(rows, FLOAT, np.int32))
    if kind == "i":
        return Stamps(times.astype(np.int64, copy=False), np.full(rows, INTEGER, np.int32))
    if kind == "M":
        return Stamps(
            times.astype("datetime64[us]", copy=False).view(np.int64), np.full(rows, NAIVE, np.int32)
        )
    pairs = np.array([encode_time(time, f"times[{i}]") for i, time in enumerate(times)], np.int64).reshape(
        -1, 2
    )
    return Stamps(pairs[:, 0], pairs[:, 1].astype(np.int32))


def encode_time(time: Any, what: str) -> tuple[int, int]:
    if isinstance(time, float):
        return LONG.unpack(DOUBLE.pack(time))[0], FLOAT
    if time is None or type(time).__name__ in ("NaTType", "NAType"):
        return 0, NONE
    if isinstance(time, datetime):
        offset = time.utcoffset()
        if offset is None:
            return (time - EPOCH) // MICROSECOND, NAIVE
        return (time - EPOCH_UTC) // MICROSECOND, ZONED + int(offset.total_seconds())
    if isinstance(time, date):
        return (time - EPOCH.date()) // MICROSECOND, NAIVE
    if isinstance(time, np.datetime64):
        return int(time.astype("datetime64[us]").view(np.int64)), NAIVE
    if isinstance(time, Integral) and abs(int(time)) < 2**63:
        return int(time), INTEGER
    try:
        if isinstance(time, str | Real):
            return encode_time(datetime.fromisoformat(time) if isinstance(time, str) else float(time), what)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{what} is {time!r:.40}, not a datetime, an ISO 8601 time or a number")


def decode_time(number: int, kind: int) -> Time | None:
    if kind == INTEGER:
        return number
    if kind == FLOAT:
        value: float = DOUBLE.unpack(LONG.pack(number))[0]
        return value if np.isfinite(value) else None
    offset = 0 if kind == NAIVE else kind - ZONED
    local = number + offset * 1_000_000
    if kind == NONE or not EARLIEST <= local <= LATEST:  # NaT is the smallest integer
        return None
    time = EPOCH + local * MICROSECOND
    return time if kind == NAIVE else time.replace(tzinfo=timezone(timedelta(seconds=offset)))
