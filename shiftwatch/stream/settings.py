"""A monitor's options, checked."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from shiftwatch.data.bars import check_bars
from shiftwatch.data.checks import choice, flag, whole, wholes
from shiftwatch.errors import InputError

WINDOWS = (4, 8, 16, 32, 64, 128, 256, 512)
LONGEST_WINDOW = 16_384
MOST_WINDOWS = 32
LONGEST_PERIOD = 1_000_000
FEWEST_WARMUP = 20
TRANSFORMS = ("diff", "log-return")


@dataclass(frozen=True, slots=True)
class Settings:
    model: str
    false_alarm_every: float
    warmup: int | None
    windows: tuple[int, ...] | None
    order: int | None
    factors: int | None
    period: int | None
    transform: str | None
    volatility: bool
    every: str | None = None
    aggregate: str | dict[str, str] | None = None
    lateness: str | None = None


def check_settings(
    model: str,
    false_alarm_every: Any,
    warmup: Any,
    windows: Any,
    order: Any,
    factors: Any,
    period: Any,
    transform: Any,
    volatility: Any,
    bars: tuple[Any, Any, Any] = (None, None, None),
) -> Settings:
    """The options in plain types. The model checks what only it knows about."""
    if not isinstance(false_alarm_every, Real) or not 100 <= float(false_alarm_every) <= 1e15:
        raise InputError(
            f"false_alarm_every must be a number of rows from 100 to 1e15, not {false_alarm_every!r:.40}"
        )
    if windows is not None:
        windows = wholes("windows", windows, WINDOWS[0], LONGEST_WINDOW)
        if len(windows) > MOST_WINDOWS:
            raise InputError(f"windows holds {len(windows):,} lengths; the limit is {MOST_WINDOWS}")
    rows = float(false_alarm_every)
    return Settings(
        model,
        int(rows) if rows.is_integer() else rows,
        None if warmup is None else whole("warmup", warmup, FEWEST_WARMUP, 10**12),
        windows,
        None if order is None else whole("order", order),
        None if factors is None else whole("factors", factors, 1),
        None if period is None else whole("period", period, 2, LONGEST_PERIOD),
        None if transform is None else choice("transform", transform, TRANSFORMS),
        flag("volatility", volatility),
        *(check_bars(*bars) or (None, None, None)),
    )
