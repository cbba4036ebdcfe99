"""Remembers which rows were read, so that a later run takes up after them.

It knows rows by their content, not by a place in a file. So it serves every format, and pipes too.
"""

import zlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from shiftwatch.connectors.files.rows import Rows
from shiftwatch.errors import InputError

HEAD = 32
# Rows with no dates that begin alike are the same input only if they are this varied, or the same file.
VARIED = 8
TIES = 1000


@dataclass
class Bookmark:
    """The count, CRC and first rows' CRCs of the latest input; and each key's last date, with its rows' CRCs.

    `overlapped` says that the input began with rows known by their dates, and that more may follow.
    """

    path: str = ""
    count: int = 0
    checksum: int = 0
    head: list[int] = field(default_factory=list)
    last: dict[str, tuple[int, list[int]]] = field(default_factory=dict)
    overlapped: bool = False

    def unseen(
        self, batches: Iterator[Rows], path: str, tell: Callable[[str], None], *, is_new_file: bool = False
    ) -> Iterator[Rows]:
        """The new rows of an input. The bookmark has moved past each batch by the time it is given out.

        `path` is empty for a pipe. `is_new_file` says that another file was seen to take this path.
        """
        held: list[Rows] = []
        marks: list[int] = []
        for rows in batches if self.count else ():
            if not len(rows):
                yield rows
                continue
            held.append(rows)
            marks += _marks(rows[: len(self.head) - len(marks)])
            if _has_dates(rows) or marks != self.head[: len(marks)] or marks == self.head:
                break
        begins_alike = bool(marks) and marks[0] == self.head[0]
        if not (begins_alike and _has_dates(held[0])):
            is_telling = len(set(marks)) >= VARIED or (bool(path) and path == self.path and not is_new_file)
            begins_alike = begins_alike and is_telling and marks == self.head[: len(marks)]
        batches = chain(held, batches)
        if begins_alike:
            batches = yield from self._after_count(batches, tell)
        yield from self._advance(batches, path, begins_alike, tell)

    def _after_count(
        self, batches: Iterator[Rows], tell: Callable[[str], None]
    ) -> Generator[Rows, None, Iterator[Rows]]:
        """The same input again, perhaps longer: pass over as many rows as were read, and return the rest."""
        left, checksum = self.count, 0
        for rows in batches:
            checksum = zlib.crc32(rows[:left].content(late=False).data, checksum)
            if len(rows) >= left:
                break
            left -= len(rows)
            yield rows[:0]
        else:
            raise Rewritten(f"it has {self.count - left:,} of the {self.count:,} rows that were read before")
        if checksum != self.checksum:
            if not _has_dates(rows):
                raise Rewritten(f"its first {self.count:,} rows have changed since they were read")
            tell(f"The first {self.count:,} rows have changed since they were read. They are not read again.")
            self.checksum, self.overlapped = checksum, True
        return chain([rows[left:]], batches)

    def _advance(
        self, batches: Iterator[Rows], path: str, goes_on: bool, tell: Callable[[str], None]
    ) -> Iterator[Rows]:
        count, checksum, head = (self.count, self.checksum, self.head) if goes_on else (0, 0, [])
        earlier, behind, skipped = dict(self.last), set(self.last), 0
        for rows in batches:
            count, checksum = count + len(rows), zlib.crc32(rows.content(late=False).data, checksum)
            head = head + _marks(rows[: HEAD - len(head)])
            if behind and _has_dates(rows) and (self.overlapped or not goes_on):
                new = _later(rows, earlier, behind)
                if not skipped and len(new) < len(rows):
                    tell("Passing over rows that are no later than the last one read before.")
                rows, skipped = new, skipped + len(rows) - len(new)
            if len(rows):
                self.path, self.count, self.checksum, self.head = path, count, checksum, head
                self.overlapped = bool(behind) and (skipped > 0 or (goes_on and self.overlapped))
                self._note_last(rows)
            yield rows

    def _note_last(self, rows: Rows) -> None:
        for key, index in rows.by_key.items() if _has_dates(rows) else ():
            own = rows[index][-TIES:]
            tick = int(own.ticks[-1])
            before, marks = self.last.get(key, (tick, []))
            self.last[key] = (
                tick,
                ((marks if before == tick else []) + _marks(own[own.ticks == tick]))[-TIES:],
            )


class Rewritten(InputError):
    """The input begins as it did before, but does not go on so."""


def _later(rows: Rows, last: dict[str, tuple[int, list[int]]], behind: set[str]) -> Rows:
    """Each key's rows from its first new one, at which the key leaves `behind`."""
    keep = np.ones(len(rows), bool)
    for key in behind.intersection(rows.by_key):
        places = np.arange(len(rows))[rows.by_key[key]]
        (tick, marks), ticks = last[key], rows.ticks[places]
        is_new = ticks > tick
        is_new[ticks == tick] = ~np.isin(_marks(rows[places[ticks == tick]]), marks)
        if is_new.any():
            behind.discard(key)
        keep[places] = np.logical_or.accumulate(is_new)
    return rows[keep]


def _has_dates(rows: Rows) -> bool:
    """Times that are plain numbers may start again in each file, so they do not say which rows are new."""
    return rows.times is not None and rows.times.dtype.kind == "M"


def _marks(rows: Rows) -> list[int]:
    return [zlib.crc32(row) for row in rows.content(late=False)]
