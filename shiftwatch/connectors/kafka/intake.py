"""The walk from a partition's records to their rows, and what becomes of those that are bad."""

from collections.abc import Callable, Sequence
from typing import Protocol

from shiftwatch.connectors.kafka.outbox import Origin, Outbox, Record
from shiftwatch.connectors.records.decode import BadRecord, Row, parse
from shiftwatch.connectors.records.schemas import Frames, RegistryAway
from shiftwatch.connectors.records.shape import Layout, Shape, shape_of

# Takes a row with its record, and its place among that record's rows. It may raise BadRecord.
RowTaker = Callable[[Row, Record, int], None]


class Owner(Protocol):
    position: int
    outbox: Outbox

    @property
    def next_tick(self) -> float: ...
    def pass_tick(self, origin: Origin) -> None: ...


def take_rows(owner: Owner, records: Sequence[Record], frames: Frames, take: RowTaker, *, live: bool) -> None:
    """RegistryAway leaves the owner's position at the record that waits. A replay makes no dead letters."""
    next_tick, number = owner.next_tick, owner.outbox.number
    try:
        for record in records:
            offset, stamp, key, value = record
            if stamp >= next_tick:
                owner.pass_tick(Origin(number, offset, stamp))
                next_tick = owner.next_tick
            fault, index = None, 0
            try:
                rows = parse(value) if value and value[0] > 1 else frames.rows(value)
            except BadRecord as bad:
                fault, rows = bad, []
            for row in rows:
                try:
                    take(row, record, index)
                except BadRecord as bad:
                    fault = fault or _of_row(bad, index, len(rows))
                index += 1  # noqa: SIM113 (for a single row, enumerate costs more)
            if fault and live:
                owner.outbox.dead_letter(fault, Origin(number, offset), key, value)
    except RegistryAway:
        owner.position = offset
        raise


def first_shape(row: Row, layout: Layout) -> Shape:
    """A bad first row must not fix a key's fields."""
    shape = shape_of(row, layout)
    shape.read(row)
    if shape.time is not None:
        shape.time_in(row)
    return shape


def _of_row(bad: BadRecord, index: int, count: int) -> BadRecord:
    """A record of several rows gets one dead letter, for the first that is bad."""
    return bad if count == 1 else BadRecord(bad.reason, f"row {index} of {count}: {bad.detail}")
