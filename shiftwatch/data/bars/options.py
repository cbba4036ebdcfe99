"""How long bars are, how long they stay open, and what they make of their readings."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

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

    def aggregate_of(self, name: Name, prices: bool = False) -> str:
        """By its name, or its field (`size` in `AAPL.size`), or the first pattern to match, or by default."""
        if isinstance(self.aggregate, str):
            return self.aggregate
        chosen = self.aggregate or {}
        matches = (way for pattern, way in chosen.items() if fnmatchcase(str(name), pattern))
        own = chosen.get(str(name)) or chosen.get(str(name).rpartition(".")[2])
        return own or next(matches, "last" if prices or is_price(name) else "mean")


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
    if isinstance(aggregate, Mapping):
        aggregate = {
            str(name): choice(f"aggregate[{name!r:.40}]", way, AGGREGATES) for name, way in aggregate.items()
        }
    elif aggregate is not None:
        choice("aggregate", aggregate, AGGREGATES)
    return BarOptions(format_duration(width), aggregate or None, format_duration(wait) if wait else None)


def is_price(name: Name) -> bool:
    """Going by the last word: `AAPL.bid` and `lastPrice` are prices, and `bid_size` is not.

    Means of a price over bars would give its returns a correlation of 1/4 that the market does not have.
    """
    words = WORD.findall(str(name))
    return bool(words) and words[-1].lower() in PRICE_WORDS
