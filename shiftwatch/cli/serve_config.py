"""The TOML file, the secrets and the durations of `shiftwatch serve`."""

import difflib
import math
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import click

from shiftwatch.cli.options import monitor_options
from shiftwatch.connectors.records.keys import BY_CHANNEL
from shiftwatch.data.durations import LONGEST, duration, is_duration
from shiftwatch.errors import InputError

PREFIX = "SHIFTWATCH"
SECRETS = ("sasl_password", "tls_key_password", "schema_registry_password", "schema_registry_token")


class Duration(click.ParamType):
    """Seconds, from a number of them or any duration that `--every` takes."""

    name = "duration"

    def __init__(self, never: bool = False) -> None:
        self._never = never

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if self._never and value == "never":
            return math.inf
        try:
            return duration("it", value, seconds=True).total_seconds()
        except InputError:
            # Such as 999999d, written for "never".
            if is_duration(value) and re.match("[1-9]", value):
                return LONGEST.total_seconds()
            self.fail(f"{value!r} is not a duration such as 90s, 5min, 12h or 7d", param, ctx)


def read_file(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    """Make the file's values the defaults, so that the environment and then the flags come before them."""
    if path is None:
        return
    try:
        table = _with_underscores(tomllib.loads(path.read_text("utf-8-sig")))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} is not valid TOML: line {line} is not UTF-8") from None
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: it is nested too deeply") from None
    ctx.meta["patterns"] = _patterns(table.pop("keys", []), path)
    ctx.meta["secrets"] = {name: str(table.pop(name)) for name in SECRETS if name in table}
    ctx.default_map = _as_typed(table, ctx.command, str(path))


def secret(ctx: click.Context, name: str, path: Path | None = None) -> str | None:
    """A secret has no flag, which other users of the machine could see."""
    if path is not None:
        return path.read_text("utf-8-sig", "replace").rstrip("\r\n")
    return os.environ.get(f"{PREFIX}_{name.upper()}") or ctx.meta.get("secrets", {}).get(name)


@click.command()
@monitor_options
def _monitor_settings(settings: dict[str, Any]) -> dict[str, Any]:
    return settings


def _patterns(tables: Any, path: Path) -> tuple[tuple[str, dict[str, Any]], ...]:
    if not isinstance(tables, list) or not all(
        isinstance(t, dict) and isinstance(t.get("match"), str) for t in tables
    ):
        raise InputError(f'{path}: each [[keys]] table needs a pattern, such as match = "pump-*"')
    patterns = []
    for table in map(_with_underscores, tables):
        place = f"{path}, keys {(pattern := table.pop('match'))!r}"
        defaults = _as_typed(table, _monitor_settings, place)
        try:
            with _monitor_settings.make_context("keys", [], default_map=defaults) as ctx:
                patterns.append((pattern, _monitor_settings.invoke(ctx)))
        except click.BadParameter as error:
            raise InputError(f"{place}: {error.format_message()}") from None
    return tuple(patterns)


def _with_underscores(table: dict[str, Any]) -> dict[str, Any]:
    return {name.replace("-", "_"): value for name, value in table.items()}


def _as_typed(table: dict[str, Any], command: click.Command, place: str) -> dict[str, Any]:
    """Each value as it would be typed after its flag, so that both are checked in the same way."""
    known = [param.name or "" for param in command.params if param.name not in ("config", "check")]
    typed = {}
    for name, value in table.items():
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            raise InputError(
                f"{place}: there is no option {name!r}" + (f"; did you mean {close[0]}?" if close else "")
            )
        if isinstance(value, dict) and name not in BY_CHANNEL:
            raise InputError(f"{place}: {name} takes a value, not a table")
        typed[name] = _typed(value)
    return typed


def _typed(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={_typed(own)}" for name, own in value.items())
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
