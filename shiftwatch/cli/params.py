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


class NumberOr(click.ParamType):
    """A number, or else text such as 30d or 5%, which the monitor checks."""

    name = "number or text"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return int(number) if (number := float(value)).is_integer() else number
        except (TypeError, ValueError):
            return value


class ByChannel(click.ParamType):
    """One value for all channels, or `flow=10,temp=5%`. With `lists`, also `a=level,spread,b=level`."""

    name = "value or name=value,..."

    def __init__(self, each: click.ParamType = click.STRING, *, lists: bool = False) -> None:
        self._each, self._lists = each, lists

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        given: dict[str, list[Any]] = {}
        name = ""
        for item in value.split(","):
            before, is_named, own = (part.strip() for part in item.rpartition("="))
            name = before if is_named else name
            given.setdefault(name, []).append(self._each.convert(own, param, ctx))
        if ("" in given and len(given) > 1) or not (
            self._lists or all(len(own) == 1 for own in given.values())
        ):
            self.fail(f"give one value, or NAME=VALUE for each channel, not {value!r:.60}", param, ctx)
        values = {name: own if self._lists else own[0] for name, own in given.items()}
        return values.get("", values)


class Mask(click.ParamType):
    """A table of 0 and 1, with commas between its rows."""

    name = "110,011,..."

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        if not set(value) <= set("01,"):
            self.fail(f"{value!r:.40} is not rows of 0 and 1 such as 110,011,001", param, ctx)
        return [[digit == "1" for digit in row] for row in value.split(",")]
