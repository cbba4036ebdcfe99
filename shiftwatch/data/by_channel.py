"""Options that hold one value for all channels, or a dict of values by channel."""

from collections.abc import Callable, Mapping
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
