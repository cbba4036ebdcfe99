"""Types of option values that commands share."""

from typing import Any

import click


class Names(click.ParamType):
    """Column names, with commas between them."""

    name = "names"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        return tuple(name.strip() for name in value.split(",") if name.strip())


class Integers(click.ParamType):
    """Whole numbers, with commas between them."""

    name = "n,n,..."

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return tuple(int(part) for part in value.split(",")) if isinstance(value, str) else value
        except ValueError:
            self.fail(f"{value!r} is not a list of whole numbers such as 16,64,256", param, ctx)


class WordOr(click.ParamType):
    """A word, which the method checks, or else a value of another type."""

    name = "word or number"

    def __init__(self, other: click.ParamType) -> None:
        self._other = other

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if str(value)[:1].isalpha() else self._other.convert(value, param, ctx)


class Mask(click.ParamType):
    """A table of 0 and 1, with commas between its rows."""

    name = "110,011,..."

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        if not set(value) <= set("01,"):
            self.fail(f"{value!r:.40} is not rows of 0 and 1 such as 110,011,001", param, ctx)
        return [[digit == "1" for digit in row] for row in value.split(",")]
