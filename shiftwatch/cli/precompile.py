"""Fill the cache with the kernels that a monitor needs last, while the command compiles those it needs first.

numba compiles one function at a time in each process, so a second core needs a second process.
"""

import numpy as np

from shiftwatch.kernels.live.rows import bin_rows, prepare_rows
from shiftwatch.kernels.live.runs import BURST
from shiftwatch.stats.cycles import find_cycle
from shiftwatch.stats.cycles.periods import dips
from shiftwatch.stream.detect.detector import Detector
from shiftwatch.stream.models.base import Evidence
from shiftwatch.stream.monitor import Monitor
from shiftwatch.stream.refine.crossing import Crossing, unwhitened
from shiftwatch.stream.refine.estimate import estimate_change


def compile_later_kernels() -> None:
    detector = Detector(Monitor()._settings, (0,))
    engine = detector.engine
    arrays, moments = engine.arrays, np.arange(64.0)
    rows = np.sin(moments)[:, None].copy()
    dips(moments)
    bin_rows(engine.memory, rows, moments)
    if cycle := find_cycle(moments % 8, period=8):
        cycle.removed(moments % 8, moments)
    scores = engine.score(rows, rows, 0)
    engine.refill(scores)
    engine.rerun(rows)
    crossing = Crossing(40, 0, 1.0, BURST, (0,))
    evidence = unwhitened(engine, Evidence(0, rows, rows, rows, rows.repeat(3, axis=1)), crossing)
    estimate_change(detector.model, engine, evidence, crossing)
    prepare_rows(engine.memory, arrays.columns.copy(), arrays.cycles.copy(), rows, moments, 0)


if __name__ == "__main__":
    compile_later_kernels()
