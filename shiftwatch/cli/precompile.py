"""Fill the cache with the kernels that a monitor needs last, while the command compiles those it needs first.

numba compiles one function at a time in each process, so a second core needs a second process.
"""

import gc

import numpy as np

from shiftwatch.cli.compiling import COLLECT_AFTER
from shiftwatch.kernels.live.dependence import learn_dependence
from shiftwatch.kernels.live.excursions import median_of
from shiftwatch.kernels.live.replay import note_told, refill
from shiftwatch.kernels.live.switch import set_voices
from shiftwatch.kernels.live.variances import set_variances
from shiftwatch.stats.cycles.periods import dips
from shiftwatch.stream.describe import summary
from shiftwatch.stream.lifecycle import Lifecycle
from shiftwatch.stream.locate import on_scores, on_values
from shiftwatch.stream.models.base import Evidence
from shiftwatch.stream.monitor import Monitor
from shiftwatch.stream.usual.cycles import Search, Series
from shiftwatch.stream.usual.learnt import learnt
from shiftwatch.stream.views.crossings import Crossing
from shiftwatch.stream.views.fitting import scores_of


def compile_later_kernels() -> None:
    life = Lifecycle(Monitor()._settings, (0,))
    block, places = life.block, np.arange(64.0)
    rows = (places % 8)[:, None].copy()
    evidence = Evidence(0, rows, rows, rows)
    median_of(places, 0, 1)
    dips(places)
    Search([Series(places % 8, places, 1.0, 64)], None, (), block.arrays.tuning).run(dated=False)
    scores = scores_of(block, evidence)
    learn_dependence(block.memory, scores, 0)
    set_variances(block.memory, np.ones(3), 1.0)
    refill(block.memory, scores, 0)
    set_voices(block.memory)
    on_values(evidence, Crossing(40, 1.0, 1, 0, 1.0), 0)
    on_scores(block, life.model, evidence, Crossing(40, 1.0, 0), np.ones(1, bool))
    note_told(block.memory, 0)
    summary(places)
    learnt(block)


if __name__ == "__main__":
    gc.set_threshold(COLLECT_AFTER)
    compile_later_kernels()
