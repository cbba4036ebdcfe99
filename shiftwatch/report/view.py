"""The rows around a key's change, small enough to be saved with its monitor."""

from typing import NamedTuple

import numpy as np

from shiftwatch.data.times import Stamps
from shiftwatch.report.taken import PARTS, SCORE, Channels, Points
from shiftwatch.stream.events import Event
from shiftwatch.stream.state.container import pack, unpack

KIND, VERSION = "picture", 1
ROWS_AROUND, MOST_CHANNELS = 128, 3


class View(NamedTuple):
    """Single rows, of the first of these channels."""

    channels: Channels
    points: Points

    def shows(self, event: Event) -> bool:
        return bool(self.points.rows[0] <= event.at and event.change <= self.points.rows[-1])

    def around(self, event: Event) -> "View":
        """Only the rows near the change and its event, and the channels that it names first."""
        rows, table, _, times = self.points
        near = (rows >= event.change - ROWS_AROUND) & (rows < event.at + ROWS_AROUND)
        names, targets = self.channels.names[: self.points.low.shape[1]], self.channels.targets
        ranks = {name: rank for rank, name in enumerate((*names[:targets], *event.channels))}
        places = sorted(
            sorted(range(len(names)), key=lambda at: ranks.get(names[at], len(ranks)))[:MOST_CHANNELS]
        )
        table = table[near][:, np.append(SCORE, 1 + PARTS * np.array(places)[:, None] + np.arange(PARTS))]
        channels = Channels([names[at] for at in places], min(targets, len(places)), self.channels.transform)
        return View(channels, Points(rows[near], table, table, Stamps(times[0][near], times[1][near])))

    def to_bytes(self) -> bytes:
        rows, table, _, (numbers, kinds) = self.points
        header = {name: getattr(self.channels, name) for name in ("names", "targets", "transform")}
        return pack(KIND, VERSION, header, {"rows": rows, "table": table, "times": numbers, "kinds": kinds})

    @classmethod
    def from_bytes(cls, data: bytes) -> "View":
        _, header, own = unpack(data, KIND, VERSION)
        times = Stamps(own["times"], own["kinds"])
        return cls(Channels(**header), Points(own["rows"], own["table"], own["table"], times))
