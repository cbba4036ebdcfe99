"""Keeps two runs from using one state file, where each would overwrite what the other has saved."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from shiftwatch.errors import InputError


@contextmanager
def locked(state: Path) -> Iterator[None]:
    """The lock is on a file beside the state, which each save replaces. It ends with the process."""
    if state.exists() and not state.is_file():
        raise InputError(f"{state} is not a regular file, so it cannot hold the state")
    if sys.platform == "win32":
        yield
        return
    target = Path(os.path.realpath(state))
    path = target.with_name(f".{target.name}.lock")
    while True:
        with path.open("a+") as file:
            _take(file, state)
            if _is_at(file, path):  # if not, its last holder removed it just after it was opened here
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return


def _take(file: TextIO, state: Path) -> None:
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.seek(0)
        holder = f" (process {number})" if (number := file.read(20)).isdigit() else ""
        raise InputError(
            f"{state} is in use by another run of watch{holder}: stop that one, or give --state another file"
        ) from None
    file.truncate(0)
    file.write(str(os.getpid()))
    file.flush()


def _is_at(file: TextIO, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    return False
