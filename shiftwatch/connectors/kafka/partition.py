"""The keys of one partition, as a function of its records.

Nothing here depends on how records are batched or on when snapshots are taken. So whoever loads the
snapshots and replays the records since, in silence, goes on exactly as the earlier owner would have.
"""

import logging
import time
from bisect import bisect_left
from collections.abc import Sequence
from operator import itemgetter

import orjson

from shiftwatch.connectors.kafka import saved
from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.key import Key, Rows
from shiftwatch.connectors.kafka.outbox import Message, Outbox
from shiftwatch.connectors.kafka.records import BadRecord, Record, Row, key_in, key_name, parse, shape_of
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.errors import InputError
from shiftwatch.stream.events import Event
from shiftwatch.stream.feed import Feed

log = logging.getLogger(__name__)

TICKS_TO_EXPIRY = 16
SNAPSHOT_BYTES_PER_COMMIT = 4 << 20
# Snapshots come early once a replay would be long, and would cost more than they do.
LONG_REPLAY, ROWS_WORTH_A_SNAPSHOT = 1_000_000, 2000


class Partition:
    def __init__(
        self, config: Config, number: int, metrics: Metrics, progress: saved.Progress, keys: dict[bytes, Key]
    ) -> None:
        self.name = f"{config.topics.source}-{number}"
        self.progress, self.keys = progress, keys
        self.position = progress.replay_offset
        self.outbox = Outbox(config.topics, number, metrics)
        self._config, self._number, self._metrics = config, number, metrics
        self._clock = progress.replay_clock
        self._tick = max(1000 * config.expire_after / TICKS_TO_EXPIRY, 1)
        self._waiting: list[Key] = []
        # The round of snapshots under way: its keys, and the position, clock and time at which it began.
        self._to_save: list[Key] = []
        self._round: tuple[int, int, float] | None = None
        for key in keys.values():
            metrics.keys[key.name] = key.stats
            metrics.observe(key.name, key.feed.monitor, 0)

    @property
    def replaying(self) -> bool:
        return self.position < self.progress.offset

    @property
    def saving(self) -> bool:
        return self._round is not None

    def take(self, records: Sequence[Record]) -> None:
        """Queue the rows of the next records."""
        if not records:
            return
        end = records[-1][0] + 1
        if self.replaying:
            known = bisect_left(records, self.progress.offset, key=itemgetter(0))
            self._replay(records[:known])
            self.advance(min(end, self.progress.offset))
            records = records[known:]
        keys, waiting, field, unkeyed = self.keys, self._waiting, self._config.layout.key, self.name.encode()
        next_tick, backward = self._clock + self._tick, 0
        for offset, stamp, record_key, value in records:
            if stamp >= next_tick:
                self._expire(offset, stamp)
                self._clock, next_tick = stamp, stamp + self._tick
            try:
                row = parse(value)
                raw = key_in(row, field) if field else record_key or unkeyed
                key = keys.get(raw) or self._admit(raw, row, offset)
                backward += key.add(offset, stamp, row)
                if len(key.offsets) == 1:
                    waiting.append(key)
            except BadRecord as bad:
                self.outbox.dead_letter(bad, offset, record_key, value)
        self._metrics.backward_rows += backward
        self.position = end

    def advance(self, position: int) -> None:
        """Move on to `position`, over offsets that hold no record, such as the markers of transactions."""
        if self.position < self.progress.offset <= position:
            self.apply()
        self.position = max(self.position, position)

    def apply(self) -> None:
        """Hand the queued rows to their monitors."""
        for key in self._waiting:
            key.seen, key.unsaved = self._clock, True
            try:
                self._update(key, key.drain())
            except Exception:
                # A fault of ours with one key's data must not stop the others, here and on every restart.
                log.exception("%s: the monitor of key %r failed, and starts afresh", self.name, key.name)
                self._metrics.bad_rows("refused")
                self.remove(key)
        self._waiting.clear()

    def remove(self, key: Key) -> None:
        del self.keys[key.name.encode()]
        self._metrics.keys.pop(key.name, None)
        self.outbox.state(saved.tombstones(key))

    def release(self) -> None:
        """The partition goes to another member, and takes its series along."""
        for key in self.keys.values():
            self._metrics.keys.pop(key.name, None)

    def snapshot_due(self) -> bool:
        unsaved = self.position - self.progress.replay_offset
        overdue = time.time() - self.progress.snapshot_time >= self._config.snapshot_every
        return unsaved > (0 if overdue else max(LONG_REPLAY, ROWS_WORTH_A_SNAPSHOT * len(self.keys)))

    def begin_snapshots(self) -> None:
        """Start a round that saves each key with unsaved rows. The next checkpoints carry a few each."""
        self.apply()
        self._to_save = [key for key in self.keys.values() if key.unsaved]
        self._round = self.position, self._clock, time.time()

    def checkpoint(self) -> list[Message]:
        """All that the next transaction must hold for the partition to stand at its position."""
        self.apply()
        budget = self.outbox.size + SNAPSHOT_BYTES_PER_COMMIT
        while self._to_save and self.outbox.size < budget:
            key = self._to_save.pop()
            if self.keys.get(key.name.encode()) is key:
                self.outbox.state(saved.snapshot_entries(key, self.position))
        progress = self.progress
        if self._round and not self._to_save:
            progress.replay_offset, progress.replay_clock, progress.snapshot_time = self._round
            self._round = None
        progress.offset = self.position
        self.outbox.state([saved.progress_entry(progress)])
        return self.outbox.take()

    def _replay(self, records: Sequence[Record]) -> None:
        """The saved keys are those that got past limits and expiry, so only their rows are left to apply."""
        field, unkeyed = self._config.layout.key, self.name.encode()
        for offset, stamp, record_key, value in records:
            if stamp >= self._clock + self._tick:
                self.apply()
                self._clock = stamp
            try:
                row = parse(value)
                key = self.keys.get(key_in(row, field) if field else record_key or unkeyed)
                if key is not None and offset >= key.offset:
                    key.add(offset, stamp, row)
                    if len(key.offsets) == 1:
                        self._waiting.append(key)
            except BadRecord:
                pass

    def _admit(self, raw: bytes, row: Row, offset: int) -> Key:
        config, name = self._config, key_name(raw)
        if len(self.keys) >= config.max_keys:
            raise BadRecord("too-many-keys", f"the partition has {config.max_keys:,} keys; see --max-keys")
        shape = shape_of(row, config.layout)
        # A bad first row must not fix the key's fields.
        shape.values(row)
        if shape.time is not None:
            shape.time_in(row, shape.time)
        settings = config.settings_for(name)
        feed = Feed(settings, forecasting=config.forecast is not None)
        key = self.keys[raw] = Key(name, self.progress.lives, settings, shape, feed, offset)
        self.progress.lives += 1
        key.stats = self._metrics.keys.setdefault(name, key.stats)
        self.outbox.state([saved.key_entry(key)])
        return key

    def _expire(self, offset: int, stamp: int) -> None:
        """Keys are judged by the tick before, so that each has a tick to return after a pause of all."""
        self.apply()
        idle = [
            key for key in self.keys.values() if self._clock - key.seen > (TICKS_TO_EXPIRY + 1) * self._tick
        ]
        for key in idle:
            for event in key.feed.monitor.flush():
                self._publish(key, event, offset, stamp)
            self.remove(key)
        if idle:
            log.info("%s: %d idle key(s) expired, such as %r", self.name, len(idle), idle[0].name)

    def _update(self, key: Key, rows: Rows) -> None:
        monitor, silent = key.feed.monitor, self.replaying
        first = monitor.rows
        horizon, every = None if silent else self._config.forecast, self._config.forecast_every

        def refused(index: int, error: InputError) -> None:
            bad = BadRecord("no-forecast", str(error))
            self.outbox.dead_letter(bad, rows.offsets[index], key.name.encode(), None)

        try:
            events, forecasts = key.update(rows, horizon=horizon, every=every, refused=refused)
        except InputError as error:
            if monitor.rows != first:
                raise
            self._sift(key, rows, error)
            return
        self._metrics.observe(key.name, monitor, 0 if silent else len(rows.offsets))
        if silent:
            key.stats.last_row = min(rows.stamps[-1] / 1000, time.time())
            return
        for event in events:
            self._publish(key, event, rows.offsets[event.at - first], rows.stamps[event.at - first])
        for forecast in forecasts:
            index = forecast["at"] - first
            self.outbox.forecast(
                key.name, key.named_forecast(forecast, rows.times[index]), rows.offsets[index]
            )

    def _sift(self, key: Key, rows: Rows, error: InputError) -> None:
        """The monitor refused these rows and is untouched: find the ones at fault."""
        if len(rows.offsets) > 1:
            for index in range(len(rows.offsets)):
                self._update(key, rows.only(index))
        elif not self.replaying:
            value = orjson.dumps(dict(zip(key.shape.numbers, rows.numbers[0].tolist(), strict=True)))
            self.outbox.dead_letter(
                BadRecord("refused", str(error)), rows.offsets[0], key.name.encode(), value
            )

    def _publish(self, key: Key, event: Event, offset: int, stamp: int) -> None:
        gaps = self.progress.gaps
        # After a gap a monitor counts some rows again, and could repeat an id.
        event = key.named_event(event, f"{self._number}.{gaps}" if gaps else str(self._number))
        self._metrics.observe(key.name, key.feed.monitor, 0, [event])
        self.outbox.event(key.name, event, offset, stamp)
        self.outbox.state([saved.key_entry(key)])
