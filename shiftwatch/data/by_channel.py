"""Options that hold one value for all channels, or a dict of values by channel."""

from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

MOST_RULES = 10_000


def check_by_channel(name: str, value: Any, check: Callable[[str, Any], Any]) -> Any:
    """The option `name` in the types of JSON, with each of its values passed through `check`."""
    if not isinstance(value, Mapping):
        return None if value is None else check(name, value)
    if len(value) > MOST_RULES:
        raise InputError(f"{name} has {len(value):,} channels; the limit is {MOST_RULES:,}")
    return {str(key): check(f"{name}[{key!r:.40}]", one) for key, one in value.items()} or None


def for_channel(option: Any, channel: Name | None) -> Any:
    """By its whole name, else its part after the last dot, else the longest pattern that matches, or None.

    The order of the keys plays no part, since settings that differ only in that compare equal.
    """
    if not isinstance(option, dict):
        return option
    name = str(channel)
    for key in (name, name.rpartition(".")[2]):
        if key in option:
            return option[key]
    patterns = sorted((key for key in option if fnmatchcase(name, key)), key=lambda key: (-len(key), key))
    return option[patterns[0]] if patterns else None


def unmatched(option: Any, channels: Collection[Name]) -> list[str]:
    """The keys that match none of the channels, and so are likely to be misspelt."""
    names = set(map(str, channels))
    keys = [key for key in option if key not in names] if isinstance(option, dict) else []
    return [key for key in keys if not any(for_channel({key: True}, channel) for channel in names)]


def refuse_unmatched(name: str, option: Any, channels: Collection[Name]) -> None:
    """For a finished table, to which no channel can be added."""
    for key in unmatched(option, channels):
        close = get_close_matches(key, list(map(str, channels)), 1)
        hint = f"; did you mean {close[0]!r:.60}?" if close else ""
        raise InputError(f"{name} names {key!r:.60}, which matches no channel{hint}")
