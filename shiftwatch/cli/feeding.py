"""Rows of a file, handed to the monitors of `watch` as they are or as panels."""

from dataclasses import replace
from typing import Any

from shiftwatch.connectors.files.resume.checkpoint import Checkpoint
from shiftwatch.connectors.files.rows import Rows
from shiftwatch.connectors.records.panels import OpenRow, as_readings, split_target
from shiftwatch.connectors.records.zones import with_offsets
from shiftwatch.data.panel import Panel
from shiftwatch.stream.keyed import Outcome


def feed_rows(saved: Checkpoint, rows: Rows, **forecasting: Any) -> list[Outcome]:
    keyed, channels, target = saved.keyed, tuple(saved.known.channels), saved.target
    if rows.series is None:
        founders = len(channels) - rows.late
        names = (*channels[:founders], *([] if target is None else [target]), *channels[founders:])
        table = Panel(rows.values, names, with_offsets(rows.times, rows.offsets))
        return keyed.update_many(rows.by_key, *split_target(table, target), **forecasting)
    ticks = as_readings(rows.times, rows.series, rows.values, channels, saved.sole)
    if keyed.settings["every"]:
        ticks = replace(ticks, times=with_offsets(rows.times, rows.offsets), target=target)
        return keyed.update_many(rows.by_key, ticks, **forecasting)
    panels = {
        key: saved.open_rows.setdefault(key, OpenRow()).add(
            ticks[at], None if rows.offsets is None else rows.offsets[at]
        )
        for key, at in rows.by_key.items()
    }
    return _feed_panels(saved, panels, forecasting)


def finish(saved: Checkpoint, **forecasting: Any) -> list[Outcome]:
    """The input has ended for good: close the open rows and bars, and refine what is pending."""
    panels = {key: own.close() for key, own in saved.open_rows.items()}
    return _feed_panels(saved, panels, forecasting) + saved.keyed.flush()


def _feed_panels(saved: Checkpoint, panels: dict[str, Panel], forecasting: dict[str, Any]) -> list[Outcome]:
    return [
        outcome
        for key, panel in panels.items()
        if panel.values.size
        for outcome in saved.keyed.update_many(
            {key: slice(None)}, *split_target(panel, saved.target), **forecasting
        )
    ]
