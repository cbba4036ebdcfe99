"""The names of months and weekdays in other languages than English."""

from functools import cache

# No name means two months among these. Croatian is left out for that: its October is November in Polish.
LANGUAGES = (
    *("de", "de_AT", "fr", "es", "pt", "it", "nl", "sv", "da", "no", "fi", "pl", "cs", "sk", "hu", "ro"),
    *("ru", "uk", "bg", "el", "tr", "id", "ca"),
)
FILLERS = frozenset({"de", "del", "den", "der", "\u0433", "\u0440", "года", "року", "kl", "um", "à"})


@cache
def foreign_names() -> tuple[dict[str, int], frozenset[str]]:
    """Months by their names in lower case, and the other words that may stand in a date."""
    from babel import Locale

    months, others = {"mrz": 3}, set(FILLERS)  # as Windows shortens März
    for language in LANGUAGES:
        locale = Locale.parse(language)
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                months |= {_plain(name): number for number, name in locale.months[context][width].items()}
                others |= set(map(_plain, locale.days[context][width].values()))
    return months, frozenset(others | {"feira"} | {word.partition("-")[0] for word in others})


def _plain(name: str) -> str:
    return name.lower().split()[-1].removeprefix("d\u2019").rstrip(".")
