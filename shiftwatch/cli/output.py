"""Results go to stdout, as a table on a terminal and as JSON Lines elsewhere. Notes go to stderr."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from datetime import date
from typing import Any

import click

from shiftwatch.report.wording import from_numpy, printable, readable

Record = Mapping[str, Any]

BAR_FROM_BYTES = 4_000_000

# The progress bar while there is one: whatever else is printed has to step around it.
_bars: list[Any] = []


@dataclass(frozen=True)
class Output:
    as_json: bool

    def records(self, records: Iterable[Record], columns: Sequence[str] | None = None) -> None:
        """Print JSON Lines with every field, or a table of `columns` (by default all of them)."""
        if self.as_json:
            for record in records:
                self.json(record)
        elif rows := list(records):
            click.echo(_table(rows, columns or list(dict.fromkeys(name for row in rows for name in row))))

    def json(self, record: Record) -> None:
        self.line(json.dumps(_plain(record), allow_nan=False))

    def line(self, text: str) -> None:
        """One line of results, written out at once."""
        with _clear_of_bar():
            click.echo(text)

    def text(self, line: str = "") -> None:
        """Prose around a table. It goes to stderr when stdout carries JSON."""
        click.echo(printable(line, keep="\n"), err=self.as_json)


def note(line: str) -> None:
    """Tell the user something that is not a result."""
    with _clear_of_bar():
        click.echo(printable(line), err=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Gives a function of the bytes done and their total. It draws on a terminal, for a large file."""

    def show(done: int, total: int) -> None:
        if not _bars and total - done > BAR_FROM_BYTES and sys.stderr.isatty():
            from tqdm import tqdm

            _bars.append(tqdm(total=total, initial=done, unit="B", unit_scale=True, leave=False))
        if _bars:
            _bars[0].update(done - _bars[0].n)
            if done >= total:
                _bars.pop().close()

    try:
        yield show
    finally:
        if _bars:
            _bars.pop().close()


def _clear_of_bar() -> AbstractContextManager[None]:
    return _bars[0].external_write_mode() if _bars else nullcontext()


def silence_stdout() -> None:
    """After a closed pipe: Python flushes stdout as it exits, and would complain again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _table(rows: list[Record], columns: Sequence[str]) -> str:
    laid_out = []
    for name in columns:
        cells = [printable(str(name)), *(readable(row.get(name)) for row in rows)]
        numeric = all(isinstance(_plain(row.get(name)), int | float | None) for row in rows)
        width = max(map(len, cells))
        laid_out.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*laid_out, strict=True))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = from_numpy(value)
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, date) else value
