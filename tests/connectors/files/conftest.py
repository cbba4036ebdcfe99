from types import SimpleNamespace

import pytest

from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.table import read_table


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it back with the notes that a user would see."""

    def read(content, apart=(), **options):
        path = tmp_path / "table"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        notes = []
        panel, target = read_table(str(path), ReadOptions(**options), apart=apart, tell=notes.append)
        return SimpleNamespace(
            values=panel.values, names=panel.names, times=panel.times, target=target, notes="\n".join(notes)
        )

    return read
