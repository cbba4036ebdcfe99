"""Taking over a partition: what becomes of its saved state when the topic or the settings have changed."""

import json
import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any

from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.key import Key
from shiftwatch.connectors.kafka.outbox import Entry
from shiftwatch.connectors.kafka.panels.panels import Panels
from shiftwatch.connectors.kafka.panels.relay import Relay
from shiftwatch.connectors.kafka.partition import Partition
from shiftwatch.connectors.kafka.saved import (
    Cursor,
    PanelProgress,
    Progress,
    Saved,
    series_tombstone,
    steps_entry,
    tombstones,
)
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.errors import InputError
from shiftwatch.stream.monitor import Monitor
from shiftwatch.stream.settings import costly

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Extent:
    """What the brokers hold of an input partition, the group's offset in it, and whether work led there."""

    topic_id: str | None
    start: int
    end: int
    committed: int | None = None
    worked: bool = False


class WouldReset(InputError):
    """The settings would cost keys their state, and that was not allowed."""

    def __init__(self, config: Config, states: Iterable[Saved]) -> None:
        count, total, causes = 0, 0, set[str]()
        for saved in states:
            stale = _stale(config, saved)
            count, total = count + len(stale), total + len(saved.keys)
            causes.update(*stale.values())
        super().__init__(
            f"the change of {', '.join(sorted(causes))} would reset {count:,} of {total:,} key(s), which "
            "then need a new warm-up: change it back, or confirm it with --allow-reset"
        )


def take_over(
    config: Config, number: int, metrics: Metrics, saved: Saved, extent: Extent, inner: Sequence[Extent] = ()
) -> tuple[Partition | Relay, int]:
    """The partition, ready to replay, and the number of records that it needs and Kafka no longer has.

    `inner` has the partitions of the inner topic, if this one carries the panels.
    """
    source, name = config.topics.source, f"{config.topics.source}-{number}"
    progress = saved.progress or _first_progress(config, name, extent)
    if progress.topic != source:
        raise InputError(
            f"the group {config.topics.group} watches {progress.topic}: give {source} another --group"
        )

    why = None
    if progress.topic_id and extent.topic_id and progress.topic_id != extent.topic_id:
        why, progress.offset = "the topic was deleted and made again", extent.start
    elif progress.offset > extent.end:
        why = f"the log was cut back from offset {progress.offset} to {extent.end}"
        progress.offset = extent.end
    elif not config.allow_reset and _stale(config, saved):
        raise WouldReset(config, [saved])
    elif progress.layout != config.layout:
        why = "--key, --pivot, --time, --columns, --ignore or --target has changed"
    progress = replace(progress, topic_id=extent.topic_id, layout=config.layout)
    farewells = _drop_stale(config, name, saved, why)
    if why:
        progress.latest = 0
    if config.layout.pivot_fields or not saved.keys:
        progress.replay_offset = progress.offset

    if lost := max(extent.start - progress.replay_offset, 0):
        text = "%s: RECORDS LOST: offsets %d to %d were deleted before they were in a snapshot. %s"
        advice = (
            "Monitors go on without them, so events may differ from an unbroken run. Raise the retention."
        )
        log.error(text, name, progress.replay_offset, extent.start - 1, advice)
        progress.replay_offset, progress.offset = extent.start, max(progress.offset, extent.start)
        progress.gaps += 1

    partition: Partition | Relay
    if not config.layout.pivot_fields:
        partition = Partition(config, number, metrics, progress, saved.keys)
    else:
        partition = Relay(config, number, metrics, progress, saved.series)
        if inner:
            panels, gone = _panel_progress(config, saved, inner, forget_offsets=bool(why))
            partition.panels, lost = (
                Panels(config, metrics, partition.outbox, panels, saved.keys, saved.steps),
                lost + gone,
            )
    partition.outbox.state(farewells)
    behind = partition.progress.offset - partition.progress.replay_offset
    text = "%s: taken over at offset %d, with %d key(s) and %d record(s) to replay"
    log.info(text, name, progress.offset, len(saved.keys), behind)
    return partition, lost


def _drop_stale(config: Config, name: str, saved: Saved, why: str | None) -> list[Entry]:
    """Forget the keys that cannot take their options; or all, if there is a reason. Returns tombstones."""
    stale = [key for key in saved.keys.values() if why or _costly_flags(key, config)]
    if stale:
        text = "%s: %d of %d key(s) start afresh, with a new warm-up, because %s (such as %r)"
        cause = why or "their monitor options or --forecast have changed"
        log.warning(text, name, len(stale), len(saved.keys), cause, stale[0].name)
    farewells = [entry for key in stale for entry in tombstones(saved.keys.pop(key.name.encode()))]
    while why and saved.series:
        farewells.append(series_tombstone(saved.series.popitem()[1]))
    while why and saved.steps:
        farewells.append(steps_entry(saved.steps.popitem()[0], None))
    return farewells


def _panel_progress(
    config: Config, saved: Saved, inner: Sequence[Extent], *, forget_offsets: bool
) -> tuple[PanelProgress, int]:
    """Where the panels go on, and how many of the inner topic's records they needed and it no longer has."""
    lives = sum(extent.committed or 0 for extent in inner)
    progress = saved.panels or PanelProgress(
        config.topics.source, None, config.layout, 0, 0, time.time(), lives=lives
    )
    for extent in inner[len(progress.cursors) :]:
        for cursors in (progress.cursors, progress.replay_cursors):
            cursors.append(Cursor(max(extent.committed or 0, extent.start)))
    del progress.cursors[len(inner) :], progress.replay_cursors[len(inner) :]
    if forget_offsets:
        progress.cursors = [Cursor(cursor.offset, cursor.skip) for cursor in progress.cursors]
    pairs = zip(progress.replay_cursors if saved.keys else progress.cursors, inner, strict=True)
    if lost := sum(max(extent.start - at.offset, at.offset - extent.end, 0) for at, extent in pairs):
        text = "%s: RECORDS LOST: %d were deleted before they were in a snapshot. Raise its retention."
        log.error(text, config.topics.readings, lost)
        progress.gaps += 1
        progress.cursors = [
            cursor if extent.start <= cursor.offset <= extent.end else Cursor(extent.start)
            for cursor, extent in zip(progress.cursors, inner, strict=True)
        ]
    if lost or not saved.keys:
        progress.replay_offset, progress.replay_cursors = progress.offset, list(progress.cursors)
    return progress, lost


def _first_progress(config: Config, name: str, extent: Extent) -> Progress:
    start = extent.start if extent.committed is None else extent.committed
    if extent.worked:
        log.warning(
            "%s: there is no saved state, so new monitors start at the group's offset %d", name, start
        )
    # No more keys than records came before, so lives that count from here give ids that were never used.
    return Progress(
        config.topics.source, extent.topic_id, config.layout, start, start, time.time(), lives=start
    )


def _stale(config: Config, saved: Saved) -> dict[bytes, list[str]]:
    """The keys that would start afresh, with the flags that cause it."""
    old, new = asdict(saved.progress.layout if saved.progress else config.layout), asdict(config.layout)
    layout = [f"--{name}" for name in new if new[name] != old[name]]
    return {raw: flags for raw, key in saved.keys.items() if (flags := layout or _costly_flags(key, config))}


def _costly_flags(key: Key, config: Config) -> list[str]:
    stored, wanted = (_spelled_out(json.dumps(own)) for own in (key.settings, config.settings_for(key.name)))
    names = costly(stored, wanted) + ["forecast"] * (
        (key.feed.forecaster is None) != (config.forecast is None)
    )
    return [f"--{name.replace('_', '-')}" for name in names]


@lru_cache
def _spelled_out(settings: str) -> dict[str, Any]:
    """With the defaults filled in: to name an option at its default value is no change."""
    return Monitor(**json.loads(settings)).settings
