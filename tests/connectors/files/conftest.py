from types import SimpleNamespace

import pytest

from shiftwatch.connectors.files.columns.plan import Roles
from shiftwatch.connectors.files.formats.opener import Opener
from shiftwatch.connectors.files.options import ReadOptions, Shaping
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.files.source import Input
from shiftwatch.connectors.files.table import Table
from shiftwatch.connectors.files.whole import read_table


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it back with the notes that a user would see."""

    def read(content, apart=(), shaping=None, **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        notes = []
        panel, target = read_table(
            str(path),
            ReadOptions(**options),
            apart=apart,
            shaping=Shaping(**shaping or {}),
            tell=notes.append,
        )
        return SimpleNamespace(
            values=panel.values, names=panel.names, times=panel.times, target=target, notes="\n".join(notes)
        )

    return read


@pytest.fixture
def series(tmp_path):
    """Read one or more files as `watch` does: the key that was found, and each key's rows."""

    def series(*contents, key=None, **options):
        paths = [tmp_path / f"part{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        source, notes = Input(str(paths[0]), more=tuple(map(str, paths[1:]))), []
        opener = Opener(source, ReadOptions(**options), notes.append)
        table = Table(opener, next(source.parts()), Roles(key, find_key=True))
        table.describe("Watching")
        rows = Rows.joined(list(table.batches()))
        by_key = {name: rows[index] for name, index in rows.by_key.items()}
        return SimpleNamespace(key=table.key, names=table.channels, rows=by_key, notes="\n".join(notes))

    return series
