"""The usual band of the rows of a monitor's latest call, for pictures."""

from typing import TYPE_CHECKING

import numpy as np

from shiftwatch.data.rows import Names
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.stream.prepare.usual import Usual

if TYPE_CHECKING:
    from shiftwatch.stream.detect.detector import Detector

FRESH_ROWS = 64  # what is usual is measured again after so many rows: that costs as much as 1,000 of them


class Band:
    """The usual value and deviation of each row, as known a little before it; NaN in a warm-up."""

    def __init__(self) -> None:
        self._parts: list[tuple[Names, Floats]] = []
        self._usual: Usual | None = None
        self._measured_for: tuple[int, ...] = ()

    def cleared(self) -> "Band":
        self._parts.clear()
        return self

    def before(self, detector: "Detector") -> None:
        engine = detector.engine
        stage = (
            id(engine),
            engine.rows // FRESH_ROWS,
            int(engine.clock["due"]),
            int(engine.clock["review_at"]),
        )
        if stage != self._measured_for:
            self._usual = Usual(detector) if engine.clock["watching"] or detector.pending else None
            self._measured_for = stage

    def add(self, detector: "Detector", rows: Floats, times: Ints) -> None:
        band = self._usual.band(rows, times) if self._usual else np.full((2, *rows.shape), np.nan)
        self._parts.append((detector.model.names, band))

    def tables(self, names: Names) -> tuple[Floats, Floats]:
        if len(self._parts) == 1 and self._parts[0][0] == names:
            return self._parts[0][1][0], self._parts[0][1][1]
        places, start = {name: place for place, name in enumerate(names)}, 0
        both = np.full((2, sum(band.shape[1] for _, band in self._parts), len(names)), np.nan)
        for watched, band in self._parts:
            both[:, start : start + band.shape[1], [places[name] for name in watched]] = band
            start += band.shape[1]
        return both[0], both[1]
