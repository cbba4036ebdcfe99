"""The bytes of a file, a pipe, or a file that is still being written."""

import io
import os
import select
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import chain
from typing import Any

from shiftwatch.errors import InputError

CHUNK = 1 << 20
LONG_CHUNK = 4 * CHUNK  # each chunk has a cost for each column
POLL_SECONDS = 0.05

# An empty chunk means that nothing more has arrived yet, so that the reader can do other work.
Chunks = Iterator[bytes]


@dataclass(frozen=True)
class Input:
    """`path` is "-" for standard input, and `more` are further files. Reading ends once `stopped` is true."""

    path: str
    follow: bool = False
    stopped: Callable[[], bool] = lambda: False
    progress: Callable[[int, int], None] = lambda done, total: None
    more: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return "standard input" if self.path == "-" else self.path

    @property
    def is_file(self) -> bool:
        """Whether it can be read again."""
        return self.path != "-" and os.path.isfile(self.path)

    def parts(self) -> Iterator[Chunks]:
        """The input; and when following, each file that takes its place."""
        yield self._chunks()
        while self.follow and self.is_file and not self.stopped():
            yield self._chunks()

    def again(self) -> Chunks:
        """A file from its start to its present end, without a show of progress."""
        return Input(self.path, stopped=self.stopped)._chunks()

    def _chunks(self) -> Chunks:
        with self._open() as stream:
            yield from self._read_file(stream) if self.is_file else self._read_pipe(stream)

    def _open(self) -> AbstractContextManager[Any]:
        try:
            return nullcontext(sys.stdin.buffer) if self.path == "-" else open(self.path, "rb", buffering=0)
        except OSError as error:
            raise InputError(error.strerror) from None

    def _read_file(self, file: io.FileIO) -> Chunks:
        last = b""
        while not self.stopped():
            replaced = self.follow and self._is_replaced(file)
            # Reading the last bytes again shows a truncation even if the file has since grown back.
            file.seek(-len(last), os.SEEK_CUR)
            if file.read(len(last)) != last:
                return
            if chunk := file.read(CHUNK if file.tell() < LONG_CHUNK else LONG_CHUNK):
                last = (last + chunk[-256:])[-256:]
                self.progress(file.tell(), os.fstat(file.fileno()).st_size)
                yield chunk
            elif replaced or not self.follow:
                return
            else:
                yield b""
                time.sleep(POLL_SECONDS)

    def _is_replaced(self, file: io.FileIO) -> bool:
        """The writer may stay with the old file for a while, so the new one counts once it has data."""
        try:
            new = os.stat(self.path)
        except FileNotFoundError:
            return False
        return new.st_size > 0 and not os.path.samestat(new, os.fstat(file.fileno()))

    def _read_pipe(self, pipe: Any) -> Chunks:
        read = getattr(pipe, "read1", pipe.read)
        while not self.stopped():
            gathered = bytearray()
            while len(gathered) < CHUNK and _has_data(pipe, 0 if gathered else POLL_SECONDS):
                if not (data := read(CHUNK)):
                    yield bytes(gathered)
                    return
                gathered += data
                if os.name != "posix":
                    break
            yield bytes(gathered)
            if 0 < len(gathered) < CHUNK:
                yield b""


def _has_data(pipe: Any, seconds: float) -> bool:
    try:
        return stat.S_ISREG(os.fstat(pipe.fileno()).st_mode) or bool(
            select.select([pipe], [], [], seconds)[0]
        )
    except OSError:  # Not a stream that can be polled: the read will wait instead.
        return True


def peek(chunks: Chunks) -> tuple[bytes, Chunks]:
    """Enough of the start to tell the format by, and the same chunks unread."""
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= 16 or (not chunk and start.endswith(b"\n")):
            break
    return start[:4096], chain([start], chunks)
