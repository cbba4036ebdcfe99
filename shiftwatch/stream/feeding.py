"""Give a table's rows to the kernel, and hand over to the life cycle at each row that needs attention."""

import numpy as np

from shiftwatch.data.times import Stamps
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.live.rows import advance, prepare_rows
from shiftwatch.stream.block import LEAST_DEPTH
from shiftwatch.stream.events import Event
from shiftwatch.stream.lifecycle import Lifecycle
from shiftwatch.stream.usual.clock import next_timestamps, packed
from shiftwatch.stream.usual.learnt import Band

PART_ROWS = 4096  # a table is taken in parts that stay in the cache
PROJECTED_VALUES = 1 << 16  # and so are a joint model's projections
NO_TIMES: Ints = np.empty((0, 3), np.int64)


def feed(
    life: Lifecycle, rows: Floats, stamps: Stamps | None, scores: Floats, band: Band | None
) -> list[Event]:
    """Take checked rows, with the response last, and fill `scores` with that of each."""
    events: list[Event] = []
    length = PART_ROWS if band is None else LEAST_DEPTH // 2  # a band is drawn from the kept rows
    for start in range(0, len(rows), length):
        part, times = slice(start, start + length), NO_TIMES
        if stamps is not None:
            times = packed(Stamps(stamps.numbers[part], stamps.kinds[part]), life.settings.timezone)
        values, first = rows[part], 0
        if not (values.flags.c_contiguous and values.flags.writeable):  # or numba would compile again
            values = values.copy()
        while first < len(values):
            answer = _advance(life, values[first:], times[first:], scores[start + first :])
            first += abs(answer)
            if band is not None:
                band.add(life.block, life.model.names, abs(answer), life.revisions)
            if answer < 0:
                events += life.attend()
    return events


def _advance(life: Lifecycle, rows: Floats, times: Ints, scores: Floats) -> int:
    """As the kernel does. A joint model projects rows ahead, and is taken back if the kernel stops short."""
    block, model = life.block, life.model
    if not (model.joint and block.clock["watching"]):
        return advance(block.memory, rows, times, rows, rows, scores)
    size = max(min(max(PROJECTED_VALUES // block.layout.components, 16), block.clock["due"] - block.rows), 1)
    rows, times, arrays = rows[:size], times[:size], block.arrays
    prepared, transform = rows.copy(), int(block.clock["transform"])
    usual = arrays.columns.copy(), arrays.cycles.copy(), arrays.tables.copy(), np.ones(rows.shape[1], bool)
    prepare_rows(
        block.memory, *usual, transform, prepared, next_timestamps(block.clock, times, len(rows)), rows.copy()
    )
    before = {name: array.copy() for name, array in model.arrays.items()} if len(rows) > 1 else {}
    answer = advance(block.memory, rows, times, *model.project(prepared), scores)
    if abs(answer) < len(rows):
        model.arrays = before
        model.project(prepared[: abs(answer)])
    return answer
