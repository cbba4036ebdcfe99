"""A set of keys, as a function of a log of rows: their monitors, their expiry and their snapshots.

Nothing here depends on how rows are batched or on when snapshots are taken. So whoever loads the
snapshots and replays the rows since, in silence, goes on exactly as the earlier owner would have.
Options are part of that log: a replay gives each row to its monitor under those that held for it.
"""

import logging
import time
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from shiftwatch.connectors.dropped import DropLog
from shiftwatch.connectors.kafka import saved
from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.key import Key, Rows, doubt_names, new_feed, waiting_rows
from shiftwatch.connectors.kafka.outbox import Origin, Outbox
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.connectors.records.decode import BadRecord
from shiftwatch.connectors.records.shape import Shape
from shiftwatch.data.times import EARLIEST, LATEST
from shiftwatch.errors import InputError
from shiftwatch.stream.events import Event
from shiftwatch.stream.fleet import FEWEST_KEYS, step_many
from shiftwatch.stream.monitor import take_dropped

log = logging.getLogger(__name__)

TICKS_TO_EXPIRY = 16
SNAPSHOT_BYTES_PER_COMMIT = 4 << 20
# Snapshots come early once a replay would be long, and would cost more than they do.
LONG_REPLAY, ROWS_WORTH_A_SNAPSHOT = 1_000_000, 2000


def tick_of(config: Config) -> float:
    """The milliseconds of record timestamps between two looks for what has expired."""
    return max(1000 * config.expire_after / TICKS_TO_EXPIRY, 1)


def has_expired(seen: int, clock: int, tick: float) -> bool:
    """Judged by the tick before, so that each has a tick to return after a pause of all."""
    return clock - seen > (TICKS_TO_EXPIRY + 1) * tick


class Monitors:
    """`position` is the place in the log, and `label` stands for the log in the ids of events."""

    def __init__(
        self,
        config: Config,
        label: str,
        metrics: Metrics,
        outbox: Outbox,
        progress: saved.Progress,
        keys: dict[bytes, Key],
    ) -> None:
        self.name = f"{config.topics.source}-{label}"
        self.progress, self.keys, self.outbox = progress, keys, outbox
        self.position = progress.replay_offset
        self._config, self._label, self._metrics = config, label, metrics
        self._clock, self._tick = progress.replay_clock, tick_of(config)
        self._waiting: dict[Key, None] = {}
        self._drops = DropLog()
        # The round of snapshots under way: its keys, and what it will make of the progress.
        self._to_save: list[Key] = []
        self._round: dict[str, Any] | None = None
        # By position, the keys that take other options there.
        self._retunings: dict[int, list[tuple[Key, dict[str, Any]]]] = defaultdict(list)
        for key in keys.values():
            key.plan_retuning(progress.offset, config.settings_for(key.name))
            for position, settings in key.retunings:
                self._retunings[position].append((key, settings))
            doubt_names(key)
            metrics.keys[key.name] = key.stats
            metrics.observe(key.name, key.feed.monitor, 0)
            if metrics.pages and key.picture:
                metrics.pages.restore(key.name, key.picture)
            key.picture = None
        self.advance(self.position)

    @property
    def replaying(self) -> bool:
        return self.position < self.progress.offset

    @property
    def saving(self) -> bool:
        return self._round is not None

    @property
    def unsaved(self) -> int:
        """How much a new owner would have to replay."""
        return self.position - self.progress.replay_offset

    @property
    def next_tick(self) -> float:
        return self._clock + self._tick

    def advance(self, position: int) -> None:
        """Move on to `position`, over offsets that hold no record, such as the markers of transactions."""
        while self._retunings and (due := min(self._retunings)) <= position:
            self.apply()
            self._retune(due)
        if self.position < self.progress.offset <= position:
            self.apply()
        self.position = max(self.position, position)

    def apply(self) -> None:
        """Hand the queued rows to their monitors."""
        for key, taken in self._step_quiet_keys().items():
            try:
                for rows in key.drain():
                    self._update(key, rows, taken)
            except Exception:
                # A fault of ours with one key's data must not stop the others, here and on every restart.
                log.exception("%s: the monitor of key %r failed, and starts afresh", self.name, key.name)
                self._metrics.bad_rows("refused")
                self.remove(key)
        for key in self._waiting:
            key.labels.clear()
        self._waiting.clear()
        self._drops.tell_if_due(log.warning)

    def remove(self, key: Key) -> None:
        del self.keys[key.name.encode()]
        self._metrics.forget(key.name)
        self.outbox.state(saved.tombstones(key))

    def release(self) -> None:
        """The keys go to another member, and take their series along."""
        for key in self.keys.values():
            self._metrics.forget(key.name, moved=True)

    def snapshot_due(self) -> bool:
        overdue = time.time() - self.progress.snapshot_time >= self._config.snapshot_every
        return self.unsaved > (0 if overdue else max(LONG_REPLAY, ROWS_WORTH_A_SNAPSHOT * len(self.keys)))

    def begin_snapshots(self) -> None:
        """Start a round that saves each key with unsaved rows. The next checkpoints carry a few each."""
        self.apply()
        self._to_save = [key for key in self.keys.values() if key.unsaved]
        self._round = {
            "replay_offset": self.position,
            "replay_clock": self._clock,
            "snapshot_time": time.time(),
        }

    def checkpoint(self) -> None:
        """Put in the outbox all that the next transaction must hold for the keys to stand at the position."""
        self.apply()
        budget = self.outbox.size + SNAPSHOT_BYTES_PER_COMMIT
        while self._to_save and self.outbox.size < budget:
            key = self._to_save.pop()
            if self.keys.get(key.name.encode()) is key:
                picture = pages.saved(key.name, key.stats) if (pages := self._metrics.pages) else None
                self.outbox.state(saved.snapshot_entries(key, self.position, picture))
        if self._round and not self._to_save:
            vars(self.progress).update(self._round)
            self._round = None
        self.progress.offset = self.position
        self.outbox.state([saved.progress_entry(self.progress)])

    def _retune(self, position: int) -> None:
        """The first transaction with anything made under new options also says from where they hold."""
        keys = [pair for pair in self._retunings.pop(position) if pair[0].name.encode() in self.keys]
        for key, settings in keys:
            key.retune(settings)
            self._metrics.observe(key.name, key.feed.monitor, 0)
        if position == self.progress.offset:
            self.outbox.state([saved.key_entry(key) for key, _ in keys])
            log.info("%s: %d key(s) go on under new options, with all their state", self.name, len(keys))

    def _step_quiet_keys(self) -> dict[Key, int]:
        """Step keys of one shape together. Returns the others, with how many of its rows each has taken."""
        rest: dict[Key, int] = {}
        alike: dict[Shape | None, list[Key]] = defaultdict(list)
        for key in self._waiting:
            key.seen, key.unsaved = self._clock, True
            alike[None if key.ready or self.replaying else key.shape].append(key)
        for shape, keys in alike.items():
            if shape is None or shape.layout.target or self._metrics.pages or len(keys) < FEWEST_KEYS:
                rest |= dict.fromkeys(keys, 0)
                continue
            counts = [key.count for key in keys]
            left = step_many([key.feed for key in keys], waiting_rows(keys), counts)
            self._metrics.observe_quiet([key.name for key in keys], counts, left)
            for place, key in enumerate(keys):
                if place in left:
                    rest[key] = left[place]
                else:
                    key.clear()
        return rest

    def _check_room(self) -> None:
        if len(self.keys) >= (most := self._config.max_keys):
            raise BadRecord("too-many-keys", f"{self.name} has {most:,} keys; see --max-keys")

    def _admit(self, name: str, shape: Shape, offset: int, first_row: int = 0) -> Key:
        settings = self._config.settings_for(name)
        feed = new_feed(settings, shape, self._config.forecast is not None)
        key = Key(name, self.progress.lives, settings, shape, shape, feed, offset, first_row)
        self.keys[name.encode()] = key
        self.progress.lives += 1
        doubt_names(key)
        key.stats = self._metrics.keys.setdefault(name, key.stats)
        self.outbox.state([saved.key_entry(key)])
        return key

    def pass_tick(self, origin: Origin) -> None:
        """Set the clock by this record. The saved keys are those that outlived all that a replay covers."""
        self.apply()
        keys = () if self.replaying else self.keys.values()
        idle = [key for key in keys if has_expired(key.seen, self._clock, self._tick)]
        for key in idle:
            try:
                for event in key.feed.flush():
                    self._publish(key, event, origin)
            except InputError as error:
                self.outbox.dead_letter(BadRecord("refused", str(error)), origin, key.name.encode(), None)
            self.remove(key)
        if idle:
            log.info("%s: %d idle key(s) expired, such as %r", self.name, len(idle), idle[0].name)
        self._clock = origin.stamp

    def _update(self, key: Key, rows: Rows, taken: int = 0) -> None:
        feed, silent = key.feed, self.replaying
        monitor, first = feed.monitor, feed.monitor.rows
        if monitor.every is not None and not len(rows := self._timely(key, rows)):
            return
        horizon, every = None if silent else self._config.forecast, self._config.forecast_every

        def refused(index: int, error: InputError) -> None:
            self._refuse(key, rows, index, BadRecord("no-forecast", str(error)))

        if self._metrics.pages:
            feed.keep_usual()
        try:
            events, forecasts = key.update(rows, horizon=horizon, every=every, refused=refused, taken=taken)
        except InputError as error:
            if taken or (monitor.every is None and monitor.rows != first):
                raise
            self._sift(key, rows, error)
            return
        self._metrics.observe(key.name, monitor, 0 if silent else len(rows))
        if self._metrics.pages:
            self._metrics.pages.add_rows(key.name, monitor, *key.taken(rows), events)
        if silent:
            take_dropped(monitor)  # the earlier owner told of them
            key.stats.last_row = min(int(rows.stamps[-1]) / 1000, time.time())
            return
        self._drops.add(key.name, monitor, self._metrics)
        for event in events:
            self._publish(key, event, self._origin(rows, feed.place_of(event.at, len(rows))))
        if forecasts:
            times = np.asarray(key.taken(rows)[0].times)
            for forecast in forecasts:
                origin = self._origin(rows, feed.place_of(forecast["at"], len(rows)))
                named = key.named_forecast(forecast, times[forecast["at"] - monitor.rows])
                self.outbox.forecast(key.name, named, origin)

    def _timely(self, key: Key, rows: Rows) -> Rows:
        """A time that no bar can hold would have the monitor refuse all the rows."""
        if rows.times.dtype.kind == "M":
            timely = (rows.times.view(np.int64) > EARLIEST) & (rows.times.view(np.int64) < LATEST)
        else:
            timely = np.abs(rows.times) < 2.0**63
        if timely.all():
            return rows
        for index in np.flatnonzero(~timely).tolist():
            self._refuse(key, rows, index, BadRecord("bad-time", "the time is outside the years 1 to 9999"))
        return rows[timely]

    def _sift(self, key: Key, rows: Rows, error: InputError) -> None:
        """The monitor refused these rows: find the ones at fault. Rows in bars cannot go again."""
        if len(rows) == 1 or key.feed.monitor.every is not None:
            self._refuse(key, rows, len(rows) - 1, BadRecord("refused", str(error)))
        else:
            for index in range(len(rows)):
                self._update(key, rows[index : index + 1])

    def _refuse(self, key: Key, rows: Rows, index: int, bad: BadRecord) -> None:
        if not self.replaying:
            numbers = rows.values[index].tolist() if isinstance(rows.values, np.ndarray) else None
            value = numbers and orjson.dumps(dict(zip(rows.names, numbers, strict=False)))
            self.outbox.dead_letter(bad, self._origin(rows, index), key.name.encode(), value or None)

    def _origin(self, rows: Rows, index: int) -> Origin:
        partition = self.outbox.number if rows.partitions is None else rows.partitions[index]
        return Origin(int(partition), int(rows.offsets[index]), int(rows.stamps[index]))

    def _publish(self, key: Key, event: Event, origin: Origin) -> None:
        gaps = self.progress.gaps
        # After a gap a monitor counts some rows again, and could repeat an id.
        named = key.named_event(event, f"{self._label}.{gaps}" if gaps else self._label)
        # Events give Unix times as they came, but alerts and pages need dates.
        dated = replace(named, time=event.time, change_time=event.change_time) if key.shape.unit else named
        arrived = origin.stamp / 1000 if origin.stamp > 0 else None
        self._metrics.observe(key.name, key.feed.monitor, 0, [dated], arrived)
        self.outbox.event(key.name, named, origin)
        self.outbox.state([saved.key_entry(key)])
