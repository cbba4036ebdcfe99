"""How long bars are, how long they stay open, and what they make of their readings."""

import re
from typing import Any, NamedTuple

from shiftwatch.data.by_channel import check_by_channel, for_channel
from shiftwatch.data.checks import choice
from shiftwatch.data.durations import duration, format_duration
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

AGGREGATES = ("mean", "last", "sum", "min", "max", "count")  # in the order of the kernel's numbers
MOST_BARS_LATE = 1000
PRICE_WORDS = {"price", "px", "bid", "ask", "mid", "close", "last", "vwap"}
WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


class BarOptions(NamedTuple):
    """In the types of JSON, and spelt in one way, so that equal options compare equal."""

    every: str
    aggregate: str | dict[str, str] | None
    lateness: str | None

    @property
    def has_zeros(self) -> bool:
        """Whether an empty bar is 0 for some channels."""
        ways = self.aggregate.values() if isinstance(self.aggregate, dict) else [self.aggregate]
        return any(way in ("sum", "count") for way in ways)

    def aggregate_of(self, name: Name, prices: bool = False) -> str:
        return for_channel(self.aggregate, name) or ("last" if prices or is_price(name) else "mean")


def check_bars(every: Any, aggregate: Any, lateness: Any) -> BarOptions | None:
    """None where rows are to be taken as they come."""
    if every is None:
        if aggregate is not None or lateness is not None:
            given = "lateness" if aggregate is None else "aggregate"
            raise InputError(f'{given} is for bars: give their length too, such as every="1min"')
        return None
    width = duration("every", every, seconds=True)
    wait = duration("lateness", 0 if lateness is None else lateness, zero=True, seconds=True)
    if wait / width > MOST_BARS_LATE:
        raise InputError(f"lateness is {wait / width:,.0f} bars long; the limit is {MOST_BARS_LATE:,}")
    aggregate = check_by_channel("aggregate", aggregate, lambda name, way: choice(name, way, AGGREGATES))
    return BarOptions(format_duration(width), aggregate, format_duration(wait) if wait else None)


def is_price(name: Name) -> bool:
    """Going by the last word: `AAPL.bid` and `lastPrice` are prices, and `bid_size` is not.

    Means of a price over bars would give its returns a correlation of 1/4 that the market does not have.
    """
    words = WORD.findall(str(name))
    return bool(words) and words[-1].lower() in PRICE_WORDS
