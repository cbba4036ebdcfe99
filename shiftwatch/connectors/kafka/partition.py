"""The keys of one partition of the input, and how its records become their rows."""

import logging
from bisect import bisect_left
from collections.abc import Sequence
from operator import itemgetter

from shiftwatch.connectors.kafka import saved
from shiftwatch.connectors.kafka.bulk import Bulk
from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.intake import first_shape, take_rows
from shiftwatch.connectors.kafka.key import Key, log_choice
from shiftwatch.connectors.kafka.monitors import Monitors
from shiftwatch.connectors.kafka.outbox import Outbox, Record
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.connectors.records.categories import with_codes
from shiftwatch.connectors.records.decode import Row
from shiftwatch.connectors.records.keys import key_in, key_name
from shiftwatch.connectors.records.series import SAMPLE_ROWS, suggest_key
from shiftwatch.stream.labels import Labels, categories_in

log = logging.getLogger(__name__)

# Keys of a topic look alike, so a few of each partition speak for the rest.
KEYS_SAMPLED = 3


class Partition(Monitors):
    def __init__(
        self, config: Config, number: int, metrics: Metrics, progress: saved.Progress, keys: dict[bytes, Key]
    ) -> None:
        super().__init__(config, str(number), metrics, Outbox(config.topics, number, metrics), progress, keys)
        self._sampled: list[Key] = []
        self._bulk = Bulk(config.layout, self.name.encode(), keys)
        for key in keys.values():
            log_choice(key.name, key.shape)

    @property
    def offsets(self) -> dict[tuple[str, int], int]:
        return {(self._config.topics.source, self.outbox.number): self.position}

    def take(self, records: Sequence[Record]) -> None:
        """Queue the rows of the next records. RegistryAway leaves the position at the record that waits."""
        if not records:
            return
        end = records[-1][0] + 1
        while self.replaying and records:
            stop = min(self._retunings, default=self.progress.offset)
            known = bisect_left(records, stop, key=itemgetter(0))
            self._queue(records[:known], live=False)
            self.advance(min(end, stop))
            records = records[known:]
        if queued := self._bulk.queue(records, self.next_tick):
            self._waiting.update(dict.fromkeys(queued[0]))
            self._metrics.backward_rows += queued[1]
        else:
            self._queue(records, live=True)
        self.position = end
        for key in self._sampled:
            if key.sample is not None and len(key.sample) >= SAMPLE_ROWS:
                self._advise(key, key.sample[:SAMPLE_ROWS])

    def _queue(self, records: Sequence[Record], *, live: bool) -> None:
        """The saved keys are those that got past limits and expiry, so a replay applies only their rows."""
        keys, waiting, metrics = self.keys, self._waiting, self._metrics
        layout, unkeyed = self._config.layout, self.name.encode()
        fields, keyless = layout.key_fields, layout.key is not None and not layout.key_fields

        def take(row: Row, record: Record, index: int) -> None:
            offset, stamp, record_key, _ = record
            raw = key_in(row, fields) if fields else unkeyed if keyless else record_key or unkeyed
            key = keys.get(raw) or self._find(raw, row, offset, index, live)
            if key is not None and (live or (offset, index) >= (key.offset, key.first_row)):
                if key.add(offset, stamp, row) and live:
                    metrics.backward_rows += 1
                waiting[key] = None
                if key.sample is not None:
                    key.sample.append(row)

        take_rows(self, records, self._config.frames, take, live=live)

    def _find(self, raw: bytes, row: Row, offset: int, index: int, live: bool) -> Key | None:
        """A key that is new, or whose name is not its bytes."""
        layout = self._config.layout
        name = key_name(raw) if layout.key_fields else self._config.frames.key_name(raw)
        if (key := self.keys.get(name.encode())) is not None or not live:
            return key
        self._check_room()
        if is_category := categories_in(self._config.settings_for(name).get("kinds")):
            row = with_codes(row, is_category, Labels(), layout)
        key = self._admit(name, first_shape(row, layout), offset, index)
        log_choice(name, key.shape)
        if len(self._sampled) < KEYS_SAMPLED:
            key.sample = []
            self._sampled.append(key)
        return key

    def _advise(self, key: Key, sample: list[Row]) -> None:
        key.sample = None
        if fields := suggest_key(sample, key.shape):
            text = (
                "%s: the key %r holds several series. Use --key %s to watch each, or --pivot %s to join them."
            )
            whole = ",".join((*self._config.layout.key_fields, *fields))
            log.warning(text, self.name, key.name, whole, ",".join(fields))
