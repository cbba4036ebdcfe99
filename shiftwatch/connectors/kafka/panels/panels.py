"""The panels of a group, as a function of the merged readings. Their position counts the values merged."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.kafka import saved
from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.key import Key, Rows
from shiftwatch.connectors.kafka.monitors import Monitors
from shiftwatch.connectors.kafka.outbox import Origin, Outbox
from shiftwatch.connectors.kafka.panels.chunks import Channel, decode
from shiftwatch.connectors.kafka.panels.merge import Merge
from shiftwatch.connectors.kafka.panels.steps import Steps
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.connectors.records.decode import BadRecord
from shiftwatch.data.bars import Ticks
from shiftwatch.errors import StateError

PORTION = 30_000


class Panels(Monitors):
    progress: saved.PanelProgress

    def __init__(
        self,
        config: Config,
        metrics: Metrics,
        outbox: Outbox,
        progress: saved.PanelProgress,
        keys: dict[bytes, Key],
        steps: dict[int, list[saved.Step]],
    ) -> None:
        super().__init__(config, "panels", metrics, outbox, progress, keys)
        self.merge = Merge(progress.replay_cursors)
        self._steps = Steps(steps, progress.replay_offset)

    @property
    def cursors(self) -> list[saved.Cursor]:
        return [source.cursor for source in self.merge.sources]

    @property
    def unsaved(self) -> int:
        return super().unsaved or self.cursors != self.progress.replay_cursors

    def receive(self, partition: int, offset: int, data: bytes) -> None:
        """Take the next record of a partition of the inner topic."""
        try:
            chunk = decode(self._config.series_layout, partition, data)
        except StateError as error:
            place = f"{self._config.topics.readings}, partition {partition}, offset {offset}"
            raise StateError(f"{place}: {error}") from None
        self.merge.sources[partition].add(offset, chunk)

    def wants(self, partition: int) -> bool:
        """Whether to read more of this partition of the inner topic."""
        source, step = self.merge.sources[partition], self._steps.again.get(self.position)
        return not self.merge.is_full(source) or source.size < sum(
            step.counts[partition:][:1] if step else ()
        )

    def step(self, most: int = PORTION) -> bool:
        """Watch the next values, if any can be merged."""
        if (step := self._next_step(most)) is None:
            return False
        values, channels = self.merge.take(step)
        start = 0
        while start < len(values):
            if (first := values[start])["stamp"] >= self.next_tick:
                self.pass_tick(_origin(first))
            later = values["stamp"][start:] >= self.next_tick
            stop = start + int(later.argmax()) if later.any() else len(values)
            self._queue(values[start:stop], channels)
            self.apply()
            self.advance(self.position + stop - start)
            start = stop
        return True

    def begin_snapshots(self) -> None:
        super().begin_snapshots()
        assert self._round is not None
        self._round["replay_cursors"] = self.cursors

    def checkpoint(self) -> None:
        self.progress.cursors = self.cursors
        super().checkpoint()
        self.outbox.state(self._steps.entries(self.progress.replay_offset))

    def _next_step(self, most: int) -> saved.Step | None:
        if (step := self._steps.again.get(self.position)) is not None:
            pairs = zip(self.merge.sources, step.counts, strict=False)
            return step if all(source.size >= count for source, count in pairs) else None
        if self.replaying:
            step = self.merge.step_towards(self.progress.cursors, most)
        else:
            step = self.merge.next_step(most)
        if not any(step.counts):
            return None
        self._steps.add(self.position, step)
        return step

    def _queue(self, values: NDArray[np.void], channels: Sequence[Channel]) -> None:
        codes: dict[str, dict[tuple[str, str], int]] = {}
        for channel in channels:
            names = codes.setdefault(channel.panel, {})
            names.setdefault((channel.name, channel.series), len(names))
        numbers = {panel: number for number, panel in enumerate(codes)}
        panel_of = np.array([numbers[channel.panel] for channel in channels])[values["channel"]]
        code_of = np.array([codes[channel.panel][channel.name, channel.series] for channel in channels])
        order = np.argsort(panel_of, kind="stable")
        # Panels are admitted in the order of their first values, however those were batched.
        for places in sorted(
            np.split(order, np.flatnonzero(np.diff(panel_of[order])) + 1), key=lambda own: own[0]
        ):
            first = channels[values["channel"][places[0]]]
            if (key := self._find(first, values, places)) is None:
                continue
            if len(own := values.take(places[self.position + places >= key.offset])):
                micros, shape = np.ascontiguousarray(own["time"]), key.shape
                times = micros.view("M8[us]") if shape.dated or shape.unit else micros / 1e6
                ticks = Ticks(
                    times,
                    code_of[own["channel"]],
                    own["value"],
                    [name for name, _ in codes[first.panel]],
                    self._config.layout.target,
                    [series for _, series in codes[first.panel]],
                )
                key.ready.append(
                    Rows(
                        own["offset"],
                        own["stamp"],
                        times,
                        ticks,
                        partitions=own["partition"],
                        zones=own["zone"],
                    )
                )
                self._waiting[key] = None

    def _find(self, first: Channel, values: NDArray[np.void], places: NDArray[np.intp]) -> Key | None:
        if (key := self.keys.get(first.panel.encode())) is not None or self.replaying:
            return key
        try:
            self._check_room()
        except BadRecord as bad:
            for value in values.take(places):
                self.outbox.dead_letter(bad, _origin(value), first.panel.encode(), None)
            return None
        return self._admit(first.panel, first.shape, self.position + int(places[0]))


def _origin(value: np.void) -> Origin:
    return Origin(int(value["partition"]), int(value["offset"]), int(value["stamp"]))
