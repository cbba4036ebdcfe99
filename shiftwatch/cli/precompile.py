"""Fill the cache with the kernels that a monitor needs last, while the command compiles those it needs first.

numba compiles one function at a time in each process, so a second core needs a second process.
"""

import numpy as np

from shiftwatch.kernels.live.rows import bin_rows, prepare_rows
from shiftwatch.kernels.splits import scan_splits
from shiftwatch.stats.cycles import find_cycle
from shiftwatch.stream.detect.detector import Detector
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.monitor import Monitor
from shiftwatch.stream.refine.localisation import contrast_at


def compile_later_kernels() -> None:
    engine: Engine = Detector(Monitor()._settings, (0,)).engine
    arrays, moments = engine.arrays, np.arange(64.0)
    rows = np.sin(moments)[:, None].copy()
    bin_rows(engine.memory, rows, moments)
    if cycle := find_cycle(moments % 8, period=8):
        cycle.removed(moments % 8, moments)
    scores = engine.score(rows, rows, 0)
    engine.refill(scores)
    engine.rerun(rows)
    contrast_at(scores, np.ones(3), 8)
    scan_splits(rows, np.ones(1), moments.copy())
    prepare_rows(engine.memory, arrays.columns.copy(), arrays.cycles.copy(), rows, moments, 0)


if __name__ == "__main__":
    compile_later_kernels()
