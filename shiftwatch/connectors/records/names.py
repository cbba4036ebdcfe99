"""Column names: how they are compared, what they hint at, and how a message lists them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any


def fold(name: Any) -> str:
    """A name without its case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def words(name: Any) -> list[str]:
    """The words of eventTime, event_time or "Event time (UTC)"."""
    return re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))))


DATE_WORDS = frozenset({"date", "datetime", "day", "month", "datum", "fecha", "дата", "日付", "日期"})
TIME_WORDS = DATE_WORDS | {"time", "timestamp", "ts", "t", "epoch", "unix", "year", "zeit", "время", "at"}


def names_a_time(name: Any) -> bool:
    return not TIME_WORDS.isdisjoint(words(name))


def listed(names: Sequence[Any], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f"{name!s:.60}" for name in names[:most]) + more
