"""Fill the cache with the kernels that a monitor needs last, while the command compiles those it needs first.

numba compiles one function at a time in each process, so a second core needs a second process.
"""

import gc

import numpy as np

from shiftwatch.cli.compiling import COLLECT_AFTER
from shiftwatch.kernels.live.dependence import learn_links
from shiftwatch.kernels.live.rows import bin_rows, prepare_rows
from shiftwatch.kernels.live.variances import set_variances
from shiftwatch.stats.cycles import find_cycle
from shiftwatch.stats.cycles.periods import dips
from shiftwatch.stream.detect.detector import Detector
from shiftwatch.stream.monitor import Monitor
from shiftwatch.stream.prepare.usual import learnt
from shiftwatch.stream.refine.localisation import diagnose


def compile_later_kernels() -> None:
    detector = Detector(Monitor()._settings, (0,))
    engine = detector.engine
    arrays, moments = engine.arrays, np.arange(64.0)
    rows = np.sin(moments)[:, None].copy()
    dips(moments)
    bin_rows(engine.memory, rows, moments)
    if cycle := find_cycle(moments % 8, period=8):
        cycle.removed(moments % 8, moments)
    prepare_rows(engine.memory, arrays.columns.copy(), arrays.cycles.copy(), rows, moments, 0)
    scores = engine.score(rows, rows, 0)
    moments_of_scores, lasting = engine.score_moments, np.ones(3)
    learn_links(scores, lasting > 0, engine.inherited, engine.links, moments_of_scores)
    set_variances(engine.memory, moments_of_scores, engine.links, lasting, 1.0)
    engine.refill(scores)
    engine.rerun(rows)
    diagnose(engine, rows.repeat(3, axis=1), 0, 8, 40)
    learnt(detector)


if __name__ == "__main__":
    gc.set_threshold(COLLECT_AFTER)
    compile_later_kernels()
