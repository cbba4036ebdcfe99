"""The rows around each change and the latest ones, kept one by one in bounded memory."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.report.taken import PARTS, widened

CHUNK = 256
RECENT_CHUNKS = 8


class Excerpts:
    """Chunks of rows, counted from the first row seen. When there is no more room, the oldest go.

    A change is known only after its rows came, so nothing is dropped until the next rows come.
    """

    def __init__(self, cells: int) -> None:
        self._cells, self._width = PARTS * cells, 1
        self._chunks: dict[int, list[tuple[NDArray[np.float64], NDArray[Any] | None]]] = defaultdict(list)
        self._wanted: set[int] = set()
        self._count = 0

    def add(self, values: NDArray[np.float64], times: NDArray[Any] | None) -> None:
        self._drop()
        start, self._width = 0, values.shape[1]
        while start < len(values):
            chunk, filled = divmod(self._count + start, CHUNK)
            piece = slice(start, start + CHUNK - filled)
            self._chunks[chunk].append((values[piece].copy(), None if times is None else times[piece].copy()))
            start = piece.stop
        self._count += len(values)

    def want(self, row: int) -> None:
        self._wanted.update(range(row // CHUNK - 1, row // CHUNK + 2))

    def kept(self) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[Any] | None]:
        """The rows in order, their values and their times. Some rows must have been added."""
        self._drop()
        rows = (CHUNK * np.array(list(self._chunks))[:, None] + np.arange(CHUNK)).ravel()
        values, times = zip(*(piece for pieces in self._chunks.values() for piece in pieces), strict=True)
        is_timed = all(piece is not None for piece in times)
        table = np.concatenate([widened(piece, self._width) for piece in values])
        return rows[rows < self._count], table, np.concatenate(times) if is_timed else None

    def _drop(self) -> None:
        latest, most = (self._count - 1) // CHUNK, self._cells // (self._width * CHUNK)
        recent = latest - min(RECENT_CHUNKS, most // 2)
        useful = [chunk for chunk in self._chunks if chunk >= recent or chunk in self._wanted]
        for chunk in self._chunks.keys() - useful[-max(most, 1) :]:
            del self._chunks[chunk]
        self._wanted = {chunk for chunk in self._wanted if chunk in self._chunks or chunk > latest}
