"""One partition of the input under `--pivot`. Its state is in every transaction, so it replays nothing."""

import time
from collections.abc import Sequence

import numpy as np

from shiftwatch.connectors.kafka import saved
from shiftwatch.connectors.kafka.config import DAY, RECORD_KEY, Config
from shiftwatch.connectors.kafka.intake import first_shape, take_rows
from shiftwatch.connectors.kafka.key import log_choice, zone_in
from shiftwatch.connectors.kafka.monitors import has_expired, tick_of
from shiftwatch.connectors.kafka.outbox import Origin, Outbox, Record
from shiftwatch.connectors.kafka.panels.chunks import Form, encode_readings
from shiftwatch.connectors.kafka.panels.panels import Panels
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.connectors.records.decode import BadRecord, Row
from shiftwatch.connectors.records.keys import key_in, key_name
from shiftwatch.connectors.records.shape import Shape
from shiftwatch.data.times import EARLIEST, LATEST

# Readings wait for company, since a transaction costs as much as thousands of them.
GATHER_SECONDS, GATHER_BYTES = 0.25, 160_000
# A time this far past its record's timestamp and its partition is no reading's.
MOST_AHEAD = 1000 * DAY

# A series as its record names it: by one text, or by the bytes of its panel and its own.
Names = str | tuple[bytes, bytes]


class Relay:
    """Partition 0 also carries the `panels`, whose work goes into its transactions."""

    def __init__(
        self,
        config: Config,
        number: int,
        metrics: Metrics,
        progress: saved.Progress,
        series: dict[tuple[bytes, bytes], saved.Series],
    ) -> None:
        self.outbox, self.position = Outbox(config.topics, number, metrics), progress.offset
        self.panels: Panels | None = None
        self._config, self._progress, self._series, self._tick = config, progress, series, tick_of(config)
        self._topic = config.topics.source.encode()
        # One field of text, the usual case, is looked up as it stands.
        fields = (*config.layout.key_fields, *config.layout.pivot_fields)
        self._field = fields[0] if len(fields) == 1 and config.layout.pivot != RECORD_KEY else ""
        self._sent: int | None = None
        self._sent_at = 0.0
        # The readings that wait: five numbers for each (form, time, zone, offset, stamp), and their values.
        self._forms: list[Form] = []
        self._known: dict[Names, tuple[saved.Series, int]] = {}
        self._columns: list[float] = []
        self._numbers = bytearray()

    @property
    def progress(self) -> saved.Progress:
        return self.panels.progress if self.panels else self._progress

    @property
    def replaying(self) -> bool:
        return self.panels is not None and self.panels.replaying

    @property
    def saving(self) -> bool:
        return self.panels is not None and self.panels.saving

    @property
    def unsaved(self) -> int:
        return self.position - self._progress.offset + (self.panels.unsaved if self.panels else 0)

    @property
    def offsets(self) -> dict[tuple[str, int], int]:
        topics = self._config.topics
        cursors = enumerate(self.panels.cursors if self.panels else ())
        merged = {(topics.readings, number): cursor.offset for number, cursor in cursors}
        return {(topics.source, self.outbox.number): self.position, **merged}

    @property
    def next_tick(self) -> float:
        return self._progress.replay_clock + self._tick

    def take(self, records: Sequence[Record]) -> None:
        """Queue the records' readings. RegistryAway leaves the position at the record that waits."""
        take_rows(self, records, self._config.frames, self._take_row, live=True)
        if records:
            self.position = records[-1][0] + 1
        if len(self._numbers) >= GATHER_BYTES:
            self._send(self.position)

    def advance(self, position: int) -> None:
        self.position = max(self.position, position)

    def apply(self) -> None:
        if time.monotonic() - self._sent_at >= GATHER_SECONDS:
            self._send(self.position)

    def release(self) -> None:
        if self.panels:
            self.panels.release()

    def snapshot_due(self) -> bool:
        return self.panels is not None and self.panels.snapshot_due()

    def begin_snapshots(self) -> None:
        if self.panels:
            self.panels.begin_snapshots()

    def checkpoint(self) -> None:
        self._send(self.position)
        progress = self._progress
        progress.offset = progress.replay_offset = self.position
        progress.snapshot_time = time.time()
        self.outbox.state([saved.progress_entry(progress)])
        if self.panels:
            self.panels.checkpoint()

    def pass_tick(self, origin: Origin) -> None:
        self._known.clear()
        for names, series in list(self._series.items()):
            if has_expired(series.seen, self._progress.replay_clock, self._tick):
                del self._series[names]
                self.outbox.state([saved.series_tombstone(series)])
        self._progress.replay_clock = origin.stamp

    def _take_row(self, row: Row, record: Record, _: int) -> None:
        offset, stamp, record_key, _value = record
        names, progress = row.get(self._field) if self._field else None, self._progress
        if type(names) is not str:
            names = self._names_in(row, record_key)
        series, place = self._known.get(names) or self._find(names, row)
        shape, numbers = series.shape.read(row)
        when = stamp if shape.time is None else shape.time_in(row)
        if progress.latest < (moment := when * series.milliseconds) < stamp + MOST_AHEAD:
            progress.latest = moment
        elif not 0 <= moment <= progress.latest:
            self._check_time(moment, stamp, shape)
        if shape is not series.shape:
            place = self._new_form(names, series, shape)
        zone = zone_in(row, shape.time) if shape.dated and shape.time else 0
        self._columns += place, when, zone, offset, stamp
        self._numbers += numbers

    def _names_in(self, row: Row, record_key: bytes | None) -> tuple[bytes, bytes]:
        layout = self._config.layout
        panel = key_in(row, layout.key_fields) if layout.key_fields else self._topic
        return panel, (record_key or b"") if layout.pivot == RECORD_KEY else key_in(row, layout.pivot_fields)

    def _check_time(self, moment: float, stamp: int, shape: Shape) -> None:
        latest = self._progress.latest
        if shape.time is None and stamp < 0:
            raise BadRecord("bad-time", "the record has neither a field of times nor a timestamp")
        if not EARLIEST / 1000 < moment < LATEST / 1000:
            raise BadRecord("bad-time", "the time is outside the years 1 to 9999")
        if stamp >= 0 and moment > max(stamp, latest) + MOST_AHEAD:
            raise BadRecord("bad-time", "the time is over a day after its record's and all before it")
        self._progress.latest = max(latest, moment)

    def _new_form(self, names: Names, series: saved.Series, shape: Shape) -> int:
        if (shape, self._progress.replay_clock) != (series.shape, series.seen):
            series.shape, series.seen = shape, self._progress.replay_clock
            self.outbox.state([saved.series_entry(series)])
        log_choice(series.name, shape)
        self._known[names] = series, len(self._forms)
        self._forms.append(Form(series.panel, series.name, shape))
        return len(self._forms) - 1

    def _find(self, names: Names, row: Row) -> tuple[saved.Series, int]:
        """A series that has no reading in this chunk yet, and the place of its form."""
        config = self._config
        raw_panel, raw = self._names_in(row, None) if isinstance(names, str) else names
        if not raw:
            raise BadRecord("bad-key", f"the series has no name; see --pivot {config.layout.pivot}")
        panel = key_name(raw_panel)
        name = config.frames.key_name(raw) if config.layout.pivot == RECORD_KEY else key_name(raw)
        if (series := self._series.get((panel.encode(), name.encode()))) is None:
            if len(self._series) >= config.max_keys:
                raise BadRecord(
                    "too-many-keys", f"the partition has {config.max_keys:,} series; see --max-keys"
                )
            shape = first_shape(row, config.series_layout)
            series = saved.Series(panel, name, shape, self._progress.replay_clock)
            self._series[panel.encode(), name.encode()] = series
            self.outbox.state([saved.series_entry(series)])
        return series, self._new_form(names, series, series.shape)

    def _send(self, through: int) -> None:
        if through == self._sent:
            return
        forms, times, zones, offsets, stamps = np.array(self._columns, float).reshape(-1, 5).T
        places = forms.astype(np.int32)
        micros = np.array([1000 * saved.milliseconds_in(form.shape) for form in self._forms])[places]
        columns = {"form": places, "time": np.round(times * micros).astype(np.int64)}
        columns |= {"zone": zones.astype(np.int32)}
        columns |= {"offset": offsets.astype(np.int64), "stamp": stamps.astype(np.int64)}
        layout = self._config.series_layout
        for data in encode_readings(layout, self._forms, columns, np.frombuffer(self._numbers), through):
            self.outbox.relay(data, self.outbox.number)
        self._forms, self._known, self._columns, self._numbers = [], {}, [], bytearray()
        self._sent, self._sent_at = through, time.monotonic()
