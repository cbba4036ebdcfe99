"""A monitor's options, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

from shiftwatch.data.bars import check_bars
from shiftwatch.data.by_channel import check_by_channel
from shiftwatch.data.checks import choice, flag, whole, wholes
from shiftwatch.data.clock import check_timezone
from shiftwatch.data.durations import duration, format_duration, is_duration
from shiftwatch.data.relevance import Relevance, check_relevance
from shiftwatch.errors import InputError
from shiftwatch.stream.labels import CATEGORY, categories_in

WINDOWS = (4, 8, 16, 32, 64, 128, 256, 512)
LONGEST_WINDOW = 16_384
MOST_WINDOWS = 32
LONGEST_PERIOD = 1_000_000
FEWEST_WARMUP = 20
NONE = "none"
TRANSFORMS = ("diff", "log-return", NONE)
KINDS = ("gauge", "price", "total", "angle", CATEGORY)
BOTH = "both"
VIEWS = (BOTH, "plain", "model")
# These can change while all that has been learnt is kept.
RETUNABLE = ("false_alarm_every", "min_change", "direction", "aspects", "routine", "min_severity", "spikes")
USUAL_BUDGET, LEAST_BUDGET, MOST_BUDGET = 100_000, 100, 1e15


@dataclass(frozen=True, slots=True)
class Settings:
    """In the types of JSON, but for `windows`. A duration is text, such as "30d"."""

    model: str
    false_alarm_every: float | str | None
    warmup: int | None
    windows: tuple[int, ...] | None
    order: int | None
    factors: int | None
    period: int | str | None
    transform: str | None
    volatility: bool
    every: str | None
    aggregate: str | dict[str, str] | None
    lateness: str | None
    timezone: str | None
    min_change: Any
    direction: Any
    aspects: Any
    routine: int | None
    min_severity: Any
    spikes: bool
    kinds: Any
    views: str | None

    @property
    def relevance(self) -> Relevance:
        return Relevance(self.min_change, self.direction, self.aspects)

    @property
    def needs_times(self) -> str | None:
        """The option that is a duration, if one is."""
        durations = (name for name in ("false_alarm_every", "period") if isinstance(getattr(self, name), str))
        return next((name for name in durations if getattr(self, name) != NONE), None)


def check_settings(given: Mapping[str, Any], aspects: Iterable[str]) -> Settings:
    """`aspects` are those of the model, which checks for itself what only it knows about."""

    def optional(name: str, check: Any, *limits: Any) -> Any:
        return None if given[name] is None else check(name, given[name], *limits)

    windows = optional("windows", wholes, WINDOWS[0], LONGEST_WINDOW)
    if windows and len(windows) > MOST_WINDOWS:
        raise InputError(f"windows holds {len(windows):,} lengths; the limit is {MOST_WINDOWS}")
    every, aggregate, lateness = (
        check_bars(given["every"], given["aggregate"], given["lateness"]) or [None] * 3
    )
    relevance = check_relevance(
        given["min_change"], given["direction"], given["aspects"], (*aspects, "missing")
    )
    kinds = check_by_channel("kinds", given["kinds"], lambda name, kind: choice(name, kind, KINDS))
    if kinds and given["transform"] not in (None, NONE):
        raise InputError(f"transform={given['transform']!r:.40} is for every channel, so kinds has no use")
    if categories_in(kinds) and given["model"] != "auto":
        raise InputError(f"a category is watched only under the model 'auto', not {given['model']!r:.40}")
    return Settings(
        given["model"],
        optional("false_alarm_every", _check_budget),
        optional("warmup", whole, FEWEST_WARMUP, 10**12),
        windows,
        optional("order", whole),
        optional("factors", whole, 1),
        optional("period", _check_period),
        optional("transform", choice, TRANSFORMS),
        flag("volatility", given["volatility"]),
        every,
        aggregate,
        lateness,
        None if given["timezone"] is None else check_timezone(given["timezone"]),
        relevance.min_change,
        relevance.direction,
        relevance.aspects,
        optional("routine", whole, 1, 10**9),
        check_by_channel("min_severity", given["min_severity"], _check_severity),
        flag("spikes", given["spikes"]),
        kinds,
        None if given["views"] == BOTH else optional("views", choice, VIEWS),
    )


def differing(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """The options in which saved state differs from what is asked for. Both are a monitor's `settings`.

    Format version 1 wrote the default budget out, so that number also stands for the default. An option
    that an older version lacks had its default.
    """
    same = ("false_alarm_every", USUAL_BUDGET, None)
    return [
        name
        for name, value in wanted.items()
        if (old := stored.get(name, None if name != "spikes" else False)) != value
        and (name, old, value) != same
    ]


def costly(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Those of the `differing` options under which what was learnt does not hold."""
    return [name for name in differing(stored, wanted) if name not in RETUNABLE]


def _check_budget(name: str, value: Any) -> float | str:
    if is_duration(value):
        return format_duration(duration(name, value))
    if not isinstance(value, Real) or not LEAST_BUDGET <= float(value) <= MOST_BUDGET:
        raise InputError(
            f'{name} must be a number of rows from 100 to 1e15, or a duration such as "30d"; '
            f"not {value!r:.40}"
        )
    return int(float(value)) if float(value).is_integer() else float(value)


def _check_severity(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < inf:
        raise InputError(f"{name} must be a number of 0 or more, such as 3; not {value!r:.40}")
    return int(float(value)) if float(value).is_integer() else float(value)


def _check_period(name: str, value: Any) -> int | str:
    if is_duration(value):
        return format_duration(duration(name, value))
    if not isinstance(value, str):
        return whole(name, value, 2, LONGEST_PERIOD)
    if value != NONE:
        raise InputError(
            f'{name} must be a number of rows, a duration such as "1d", or "none"; not {value!r:.40}'
        )
    return NONE
