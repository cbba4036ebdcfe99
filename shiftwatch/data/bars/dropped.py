"""Readings that no bar could take, and what to tell the user about them."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any, NamedTuple

from shiftwatch.data.bars.options import MOST_BARS_LATE
from shiftwatch.data.durations import duration, format_duration
from shiftwatch.data.times import MICROSECOND

OTHERS = "(others)"  # stands for the series past a limit
MOST_NAMED = 3
SPARE = 8  # the lateness that is advised is longer by this part, since lags vary
UNITS = (86_400_000_000, 3_600_000_000, 60_000_000, 1_000_000, 1000)


class Dropped(NamedTuple):
    """A series' readings that came after their bars had closed, and those far ahead of the feed's time.

    `lag` and `lead` are the most by which they did so, in microseconds.
    """

    late: int = 0
    lag: int = 0
    ahead: int = 0
    lead: int = 0

    @property
    def readings(self) -> int:
        return self.late + self.ahead

    def plus(self, other: "Dropped") -> "Dropped":
        lag, lead = max(self.lag, other.lag), max(self.lead, other.lead)
        return Dropped(self.late + other.late, lag, self.ahead + other.ahead, lead)


def add_dropped(total: dict[Any, Dropped], more: Mapping[Any, Dropped]) -> None:
    for series, own in more.items():
        total[series] = own.plus(total.get(series, Dropped()))


def explain_dropped(dropped: Mapping[Any, Dropped], every: Any, option: str = "--lateness ") -> str:
    """Names the series that lost most, and the lateness that would have kept their readings."""
    most = MOST_BARS_LATE * (duration("every", every, seconds=True) // MICROSECOND)
    sentences = []
    for kind, gaps in (
        ("late", {name: (own.late, own.lag) for name, own in dropped.items() if own.late}),
        ("ahead", {name: (own.ahead, own.lead) for name, own in dropped.items() if own.ahead}),
    ):
        if not gaps:
            continue
        names = sorted(gaps, key=lambda name: -gaps[name][0])
        whose = ", ".join(f"{name!r:.80}" for name in names[:MOST_NAMED])
        whose += f" and {len(names) - MOST_NAMED:,} more" * (len(names) > MOST_NAMED)
        count, gap = sum(own[0] for own in gaps.values()), max(own[1] for own in gaps.values())
        readings, them = (f"{count:,} {{}}readings", "them") if count > 1 else ("1 {}reading", "it")
        span = _rounded_up(gap)
        what = (
            f"{readings.format('late ')} of {whose}, up to {_shown(span)} behind the feed"
            if kind == "late"
            else f"{readings.format('')} of {whose}, up to {_shown(span)} ahead of the feed"
        )
        advice = f"{option}{_shown(min(_rounded_up(gap + gap // SPARE), most))} would keep {them}"
        sentences.append(
            f"Left out {what}: {advice if gap <= most else 'no lateness is that long; set the clock'}."
        )
    return " ".join(sentences)


def _rounded_up(micros: int) -> int:
    unit = next((unit for unit in UNITS if micros > 3 * unit), UNITS[-1])
    return -(-micros // unit) * unit


def _shown(micros: int) -> str:
    return format_duration(timedelta(microseconds=micros))
