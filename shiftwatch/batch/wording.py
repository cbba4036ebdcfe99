"""Sentences that tell what was recognised in the data."""

from collections.abc import Mapping, Sequence

from shiftwatch.data.panel import Name

MOST_NAMED = 3
READ_AS = {
    "price": "Read as prices, by their returns",
    "total": "Read as running totals, by their rises",
    "angle": "Read as angles",
}


def listed(names: Sequence[Name]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return (
        ", ".join(
            f"{name!r:.40}" if isinstance(name, str) else f"channel {name}" for name in names[:MOST_NAMED]
        )
        + more
    )


def kinds_in_words(kinds: Mapping[Name, str]) -> list[str]:
    groups = {words: [name for name in kinds if kinds[name] == kind] for kind, words in READ_AS.items()}
    return [f"{words}: {listed(names)}." for words, names in groups.items() if names]


def months_in_words(names: Sequence[Name]) -> list[str]:
    return [f"The day of the month was allowed for in {listed(names)}."] if names else []
