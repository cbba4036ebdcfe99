"""The files that a command writes. A bad path is refused before the work starts, not after it."""

import os
import stat
import sys
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import click

from shiftwatch.errors import InputError

OUTPUT_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)


def output_file_option(flag: str, metavar: str, text: str) -> Callable[..., Any]:
    return click.option(flag, type=OUTPUT_FILE, callback=_in_usable_folder, metavar=metavar, help=text)


def refuse_overwrites(*sources: str) -> None:
    """No output file of the running command may be its input, or another of its outputs."""
    context = click.get_current_context()
    taken = {_standard_input() if source == "-" else _identity(source): "the input" for source in sources}
    for param in context.command.params:
        path = context.params.get(param.name or "") if param.type is OUTPUT_FILE else None
        if path is not None and (identity := _identity(path)) is not None:
            if identity in taken:
                raise InputError(
                    f"{param.opts[0]} {path} would overwrite {taken[identity]}: name another file"
                )
            taken[identity] = f"the file of {param.opts[0]}"


def _in_usable_folder(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    if path is None:
        return None
    if not path.name:  # as an unset shell variable gives
        raise click.BadParameter("the name is empty")
    if not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {path.parent}")
    is_device = path.exists() and not path.is_file()
    if not is_device and not os.access(folder := Path(os.path.realpath(path)).parent, os.W_OK):
        raise click.BadParameter(f"the folder {folder} cannot be written to")
    return path


def _identity(file: str | Path | int) -> Hashable:
    """The same for all names of one file, made yet or not. None for a pipe or a device."""
    try:
        found = os.stat(file)
    except OSError:
        return None if isinstance(file, int) else os.path.realpath(file)
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


def _standard_input() -> Hashable:
    """It is a file after `< data.csv`."""
    try:
        return _identity(sys.stdin.fileno())
    except (AttributeError, OSError):  # closed, or a stream in memory
        return None
