"""Which changes matter: `min_change`, `direction` and `aspects`, for all channels or by channel."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

from shiftwatch.data.by_channel import check_by_channel, for_channel
from shiftwatch.data.checks import choice
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError

DIRECTIONS = ("up", "down", "both")


@dataclass(frozen=True)
class Relevance:
    """Each option is None, one value, or a dict of them by channel, in the types of JSON."""

    min_change: Any = None
    direction: Any = None
    aspects: Any = None

    def __bool__(self) -> bool:
        return (self.min_change, self.direction, self.aspects) != (None, None, None)

    def wants(self, aspect: str, channel: Name | None = None) -> bool:
        """Is the aspect wanted in this channel, or in any?"""
        if channel is None and isinstance(self.aspects, dict):
            return "*" not in self.aspects or any(aspect in wanted for wanted in self.aspects.values())
        wanted = for_channel(self.aspects, channel)
        return wanted is None or aspect in wanted

    def has_direction(self, channel: Name, change: float) -> bool:
        direction = for_channel(self.direction, channel)
        return direction in (None, "both") or (change > 0 if direction == "up" else change < 0)

    def least(self, channel: Name, aspect: str, before: float, level: float = 0.0) -> float:
        """The least change that matters. A spread's percentage is of the `level`, if that is more."""
        least = for_channel(self.min_change, channel)
        if least is None:
            return 0.0
        if aspect == "dynamics" and for_channel(self.aspects, channel) is None:
            return inf  # a correlation has no size in the channel's units
        if isinstance(least, str):
            return float(least[:-1]) / 100 * max(abs(before), abs(level) if aspect == "spread" else 0.0)
        return float(least)

    def matters(self, channel: Name, aspect: str, before: float, after: float, level: float = 0.0) -> bool:
        is_wanted = self.wants(aspect, channel) and self.has_direction(channel, after - before)
        return is_wanted and abs(after - before) >= self.least(channel, aspect, before, level)


def check_relevance(min_change: Any, direction: Any, aspects: Any, allowed: Iterable[str]) -> Relevance:
    """`allowed` are the aspects that the method can report."""
    known = tuple(allowed)

    def check_aspects(name: str, value: Any) -> list[str]:
        given = value.split(",") if isinstance(value, str) else value
        if not isinstance(given, list | tuple | set | frozenset) or not given:
            raise InputError(f"{name} must be one or more of {', '.join(known)}; not {value!r:.40}")
        chosen = {choice(name, one.strip() if isinstance(one, str) else one, known) for one in given}
        return [aspect for aspect in known if aspect in chosen]

    return Relevance(
        check_by_channel("min_change", min_change, _check_size),
        check_by_channel("direction", direction, lambda name, value: choice(name, value, DIRECTIONS)),
        check_by_channel("aspects", aspects, check_aspects),
    )


def _check_size(name: str, value: Any) -> float | str:
    is_share = isinstance(value, str) and value.strip().endswith("%")
    with suppress(ValueError, OverflowError):
        if isinstance(value, str | Real) and not isinstance(value, bool):
            size = float(str(value).strip()[:-1] if is_share else value)
            if 0 <= size < inf:
                return f"{size:.12g}%" if is_share else int(size) if size.is_integer() else size
    raise InputError(f'{name} must be a size such as 10, or a percentage such as "5%"; not {value!r:.40}')
