"""What the items of a nested list are called: by their own names where they have any, else by position."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

NAME_FIELDS = ("name", "Name", "key", "Key", "metric", "label", "tag", "benchmark", "command")


def items_of(items: list[Any], prefix: str, by_position: Collection[str]) -> Iterable[tuple[int | str, Any]]:
    """`[{"name": "a", "value": 1}]` has the item `a`, which is `{"value": 1}`, wherever it stands."""
    if prefix in by_position or dict not in map(type, items):
        return enumerate(items)
    return _named(items)


def _named(items: list[Any]) -> Iterable[tuple[int | str, Any]]:
    seen: Counter[str] = Counter()
    for place, item in enumerate(items):
        field = _name_field(item) if type(item) is dict else None
        if field is None:
            yield place, item
            continue
        name = item[field].strip()
        if name.partition(".")[0].isdecimal():
            name = f"#{name}"  # no name may pass for a position
        seen[name] += 1
        rest = {other: value for other, value in item.items() if other != field}
        yield name if seen[name] == 1 else f"{name} ({seen[name]})", rest


def _name_field(item: dict[str, Any]) -> str | None:
    return next(
        (field for field in NAME_FIELDS if type(name := item.get(field)) is str and name.strip()), None
    )


def lists_by_position(fields: Collection[Any]) -> frozenset[str]:
    """The lists, as `axes.`, that these fields reach only by position.

    Options and saved state may know a list's items so, and then it goes on being read so.
    """
    numbered: set[str] = set()
    named: set[str] = set()
    for field in fields:
        prefix, *parts = str(field).split(".")
        for part in parts:
            (numbered if part.isdecimal() else named).add(f"{prefix}.")
            prefix += f".{part}"
    return frozenset(numbered - named)
