"""Taking over a partition: what becomes of its saved state when the topic or the settings have changed."""

import json
import logging
import time
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from shiftwatch.connectors.kafka.config import Config
from shiftwatch.connectors.kafka.key import Key
from shiftwatch.connectors.kafka.partition import Partition
from shiftwatch.connectors.kafka.saved import Progress, Saved
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.errors import InputError
from shiftwatch.stream.monitor import Monitor

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Extent:
    """What the brokers hold of an input partition, the group's offset in it, and whether work led there."""

    topic_id: str | None
    start: int
    end: int
    committed: int | None = None
    worked: bool = False


def take_over(
    config: Config, number: int, metrics: Metrics, saved: Saved, extent: Extent
) -> tuple[Partition, int]:
    """The partition, ready to replay, and the number of records that it needs and Kafka no longer has."""
    source, name = config.topics.source, f"{config.topics.source}-{number}"
    progress = saved.progress or _first_progress(config, name, extent)
    if progress.topic != source:
        raise InputError(
            f"the group {config.topics.group} watches {progress.topic}: give {source} another --group"
        )

    stale = list(saved.keys.values())
    if progress.topic_id and extent.topic_id and progress.topic_id != extent.topic_id:
        why, progress.offset = "the topic was deleted and made again", extent.start
    elif progress.offset > extent.end:
        why, progress.offset = (
            f"the log was cut back from offset {progress.offset} to {extent.end}",
            extent.end,
        )
    elif progress.layout != config.layout:
        why = "--key, --time, --columns, --ignore or --target has changed"
    else:
        why, stale = (
            "their monitor options or --forecast have changed",
            [key for key in stale if _differs(key, config)],
        )
    if stale:
        text = "%s: %d of %d key(s) start afresh, with a new warm-up, because %s (such as %r)"
        log.warning(text, name, len(stale), len(saved.keys), why, stale[0].name)
    if len(stale) == len(saved.keys):
        progress.replay_offset = progress.offset
    progress = replace(progress, topic_id=extent.topic_id, layout=config.layout)

    if lost := max(extent.start - progress.replay_offset, 0):
        text = "%s: RECORDS LOST: offsets %d to %d were deleted before they were in a snapshot. %s"
        advice = (
            "Monitors go on without them, so events may differ from an unbroken run. Raise the retention."
        )
        log.error(text, name, progress.replay_offset, extent.start - 1, advice)
        progress.replay_offset, progress.offset = extent.start, max(progress.offset, extent.start)
        progress.gaps += 1

    partition = Partition(config, number, metrics, progress, saved.keys)
    for key in stale:
        partition.remove(key)
    text = "%s: taken over at offset %d, with %d key(s) and %d record(s) to replay"
    log.info(text, name, progress.offset, len(partition.keys), progress.offset - progress.replay_offset)
    return partition, lost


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


def _differs(key: Key, config: Config) -> bool:
    if (key.feed.forecaster is None) != (config.forecast is None):
        return True
    return _spelled_out(json.dumps(key.settings)) != _spelled_out(json.dumps(config.settings_for(key.name)))


@lru_cache
def _spelled_out(settings: str) -> dict[str, Any]:
    """With the defaults filled in: to name an option at its default value is no change."""
    return Monitor(**json.loads(settings)).settings
