"""A category is watched as the share of each of its values, in channels such as `status=error`.

    column -> slots of 0 and 1 -> (bars) -> channels

Each value takes the next slot, and those that find none share the pool. Until then the pool is all zeros,
which is just the past of a value that has not come yet. So a new value starts as a copy of the pool, with no
warm-up of its own.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from glob import escape
from typing import Any

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.data.rows import Names
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.stream.labels import CATEGORY, IsCategory, categories_in, label_of
from shiftwatch.stream.models.layout import LEVEL, MISSING
from shiftwatch.stream.settings import Settings

MOST_VALUES, MOST_CATEGORIES = 20, 50
POOL = "(other)"
SHARE = "(share)"  # ends the name of each slot, by which bars know to take its mean


class Categories:
    """`values` has the labels of each category by slot, the pool's first. `pooled` have filled theirs."""

    def __init__(self, is_category: IsCategory) -> None:
        self.is_category = is_category
        self.values: dict[Name, tuple[str, ...]] = {}
        self.pooled: tuple[Name, ...] = ()

    @contextmanager
    def taking(self) -> Iterator[None]:
        """Rows that are refused leave no values behind."""
        values, pooled = dict(self.values), self.pooled
        try:
            yield
        except InputError:
            self.values, self.pooled = values, pooled
            raise
        for column in self.pooled[len(pooled) :]:
            warnings.warn(
                f"the category {column!r:.40} has over {MOST_VALUES} values: those that came later are "
                f"watched together, as {f'{column}={POOL}'!r:.60}",
                stacklevel=5,
            )

    def slots(
        self, values: Floats, names: Names | None, labels: Mapping[float, str], *, spare: bool
    ) -> tuple[Floats, Names | None, Names | None]:
        """The table with each category in slots, its names, and the column that each comes from.

        A bar must have zeros for a value from before it came, so bars need the `spare` slots too.
        """
        columns = tuple(range(values.shape[1])) if names is None else names
        if not any(map(self.is_category, columns)):
            return values, names, names
        parts, slots, sources = [], list[Name](), list[Name]()
        for column, cells in zip(columns, values.T, strict=True):
            part, own = cells[:, None], [column]
            if self.is_category(column):
                places = self._places(column, cells, labels)[:, None]
                count = MOST_VALUES + 1 if spare else len(self.values[column])
                part = np.where(places < 0, np.nan, places == np.arange(count))
                own = [_slot(column, place) for place in range(count)]
            parts.append(part)
            slots += own
            sources += [column] * len(own)
        return np.hstack(parts), tuple(slots), tuple(sources)

    def shares(self, values: Floats, names: Names, known: Names) -> tuple[Floats, Names]:
        """Slots as channels. One that is not `known` is missing until its value comes, and then is last."""
        channels = {
            _slot(column, place): f"{column}={labels[place]}" if place < len(labels) else None
            for column, labels in self.values.items()
            for place in range(MOST_VALUES + 1)
        }
        pools, seen, found = self.pools, set(known), []
        for place, name in enumerate(names):
            channel = channels.get(name, name) if isinstance(name, str) else name
            if name not in channels or channel in seen or (channel and pools[channel] == channel):
                found.append((-1, place, channel))
            elif channel and (has_come := values[:, place] > 0).any():
                found.append((int(has_come.argmax()), place, channel))
        firsts, places, own = zip(*sorted(found), strict=True)
        return np.where(np.arange(len(values))[:, None] < firsts, np.nan, values[:, list(places)]), own

    @property
    def pools(self) -> dict[Name, Name]:
        """For each channel of a category, that of its pool."""
        return {f"{name}={label}": f"{name}={POOL}" for name, own in self.values.items() for label in own}

    def saved(self) -> list[Any]:
        return sorted(([name, own, name in self.pooled] for name, own in self.values.items()), key=str)

    def restore(self, saved: list[Any]) -> None:
        self.values = {name: tuple(own) for name, own, _ in saved}
        self.pooled = tuple(name for name, _, is_pooled in saved if is_pooled)

    def _places(self, column: Name, cells: Floats, labels: Mapping[float, str]) -> Ints:
        """The slot of each cell, or -1 where it is missing."""
        if column not in self.values and len(self.values) >= MOST_CATEGORIES:
            raise InputError(f"kinds makes a category of {column!r:.40}, past the limit of {MOST_CATEGORIES}")
        known = {label: place for place, label in enumerate(self.values.get(column, (POOL,)))}
        codes, firsts, which = np.unique(cells, return_index=True, return_inverse=True)
        places = np.full(len(codes), -1)
        for at in np.argsort(firsts).tolist():
            if label := labels.get(code := codes.item(at)) or label_of(code):
                if label not in known and len(known) <= MOST_VALUES:
                    known[label] = len(known)
                elif label not in known and column not in self.pooled:
                    self.pooled += (column,)
                places[at] = known.get(label, 0)
        self.values[column] = tuple(known)
        return places[which]


def _slot(column: Name, place: int) -> str:
    return f"{column}.{place}.{SHARE}"


def for_shares(settings: Settings) -> Settings:
    """The settings of the stages behind: what they say of a category holds for each of its values."""
    if categories_in(settings.kinds) is None:
        return settings

    def widened(option: Any) -> Any:
        if not isinstance(option, dict):
            return option
        forms = (
            (form, own) for key, own in option.items() for form in (key, escape(key), f"*.{escape(key)}")
        )
        return {f"{form}=*": own for form, own in forms} | option

    options = ("min_change", "direction", "aspects", "min_severity", "kinds")
    ways = {"*": settings.aggregate} if isinstance(settings.aggregate, str) else settings.aggregate or {}
    own = {name: widened(getattr(settings, name)) for name in options}
    if not isinstance(settings.aspects, list):
        # A share's spread follows from its level and the traffic, so it is no news of the mix.
        kinds = settings.kinds if isinstance(settings.kinds, dict) else {"*": CATEGORY}
        plain = widened({key: [LEVEL, MISSING] for key, kind in kinds.items() if kind == CATEGORY})
        own["aspects"] = {key: one for key, one in plain.items() if key not in kinds} | (own["aspects"] or {})
    return replace(settings, aggregate=ways | {SHARE: "mean"}, **own)
