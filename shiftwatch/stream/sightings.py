"""Changes that need no locating: a spike, a channel that has stopped, and a level that has crept."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shiftwatch.stream.block import Block
from shiftwatch.stream.describe import MOST_SEVERITY, RECENT_ROWS, Change, Describer, Move, summary
from shiftwatch.stream.models.base import Model
from shiftwatch.stream.models.layout import LEVEL, MISSING, SPIKE

LATEST_ROWS = 32  # as many as refine a change
LOOK_GROWTH = 1 / 8  # of a regime's age: a creep is reported this much late, at the most
PRESENCE_ROWS = 256


def spike(block: Block, model: Model, describer: Describer, *, measured: bool) -> tuple[Change, float]:
    """The far values that the last row has ended, and their score. Unless `measured`, only their names."""
    plain, evidence, moves, first = block.arrays.plain, describer.evidence, [], block.rows - 2
    far = sorted(plain["spike_rows"].nonzero()[0].tolist(), key=lambda j: -plain["far_peak"].item(j))
    for j in far:
        move = Move(model.name_of(j), None, None, None, min(plain["far_peak"].item(j), MOST_SEVERITY))
        values = model.values_of(j, evidence)[:-1]
        places = (values == values).nonzero()[0][-plain["spike_rows"].item(j) :]
        if len(places):
            first = min(first, evidence.first + places.item(0))
        if measured and len(places):
            level = summary(values[max(places[0] - LATEST_ROWS, 0) : places[0]]).level
            place = places.item(np.abs(values[places] - level).argmax())
            move = describer.as_seen(
                move._replace(before=level, after=values.item(place)), model.column_of(j), place, place + 1
            )
        moves.append(move)
    score = plain["far_peak"].item(far[0]) / plain["margins"].item(far[0], 0, 0)
    return Change(SPIKE, first, (first, first), block.rows - 1, block.rows - 1 - first, moves), score


def silence(block: Block, model: Model) -> Change:
    """The columns whose gaps have just grown too long, with the share of rows in which each used to come."""
    columns, moves = block.arrays.columns, []
    gone = np.flatnonzero((columns["gap"] == columns["gap_limit"]) & (columns["gap"] > 0)).tolist()
    gone.sort(key=lambda j: (-columns["gap_start"][j], isinstance(model.names[j], str), model.names[j]))
    raw, start = block.kept(block.oldest, block.arrays.raw), int(columns["gap_start"][gone[0]])
    for j in gone:
        before = raw[: max(columns["gap_start"][j] - block.oldest, 0)][-PRESENCE_ROWS:, j]
        share = float(np.mean(before == before)) if len(before) else None
        severity = float(columns["gap"][j] / max(columns["longest_gaps"][j, 1], 1))
        moves.append(Move(model.names[j], share, 0.0, None, severity))
    return Change(
        MISSING, start, (int(columns["gap_start"][gone[-1]]), start), None, block.rows - start, moves
    )


def creep(block: Block, model: Model, describer: Describer, anchors: Mapping[Any, float]) -> Change:
    """The latest level of each channel that has an anchor. It may have got there since its last change."""
    evidence, moves, now = describer.evidence, [], block.rows
    earliest = change = max(now - LATEST_ROWS, evidence.first + 1)
    for j in range(block.layout.residuals):
        if (LEVEL, model.name_of(j), None) in anchors and not block.arrays.plain["is_pending"].item(j):
            values = evidence.residuals[change - evidence.first :, j]
            if np.count_nonzero(values == values) >= RECENT_ROWS:
                move = describer.move(j, LEVEL, change - evidence.first, now - evidence.first)
                moves.append(move._replace(before=None))
                earliest = min(earliest, block.arrays.channels["since"].item(j))
    return Change(LEVEL, change, (earliest, change), None, now - change, moves)


def rows_to_next_look(block: Block) -> int:
    age = block.rows - int(block.arrays.channels["since"].max())
    return max(int(LOOK_GROWTH * age), LATEST_ROWS)
