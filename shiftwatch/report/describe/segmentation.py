"""The picture of a segmentation."""

from dataclasses import replace
from math import isfinite

import numpy as np

from shiftwatch.batch import comparison
from shiftwatch.batch.comparison import LINE, moments
from shiftwatch.batch.segmentation import Segmentation
from shiftwatch.data.panel import Name
from shiftwatch.report.condense import MOST_CHANNELS, Buckets, changed_first, channels_note, drawable
from shiftwatch.report.describe.tables import (
    MOST_LINES,
    NAMED,
    Change,
    Move,
    change_table,
    move_label,
    sentences,
)
from shiftwatch.report.picture import COLOURS, Curve, Floats, Mark, Picture, Section, Strip, Timeline
from shiftwatch.report.wording import chosen, counted, named, printable

MOST_FITTED_PIECES = 20_000


def describe_segmentation(result: Segmentation) -> Picture:
    is_transformed = result.settings.get("totals") or result.settings.get("transform", "none") != "none"
    data, target = result.searched if result.searched and is_transformed else (result.data, result.target)
    columns = [(name, data.values[:, j]) for j, name in enumerate(data.names)]
    responses = [] if target is None else [(name, target.values[:, j]) for j, name in enumerate(target.names)]
    order = changed_first(data.names, result.channels)
    drawn = [*responses[:MOST_CHANNELS], *(columns[j] for j in order)]
    buckets = Buckets(np.arange(len(data) + 1), len(drawn) + 1, result.changes)

    marks = [Mark(*pair) for pair in zip(result.changes, result.intervals, strict=True)]
    changes = []
    for k, mark in enumerate(marks[:MOST_LINES]):
        moves = [_in_words(move) for move in result.moves[k][:NAMED]]
        marks[k] = replace(mark, label=move_label(moves))
        time = None if data.times is None else data.times[mark.change]
        changes.append(Change(mark, time, moves, len(result.channels[k])))

    strips, everywhere = [], list(range(len(marks)))
    for place, (name, values) in enumerate(drawn):
        is_fitted = marks and (place + 1) * len(result.segments) <= MOST_FITTED_PIECES
        curves = [buckets.curve(values), *([_fit(result, name, values)] if is_fitted else [])]
        own = [k for k, channels in enumerate(result.channels) if name in channels]
        strips.append(Strip(named(name), curves, everywhere if place < len(drawn) - len(order) else own))
    if isfinite(result.threshold) and not np.isnan(result.statistic).all():
        statistic = buckets.peaks(result.statistic, colour=COLOURS["score"])
        strips.append(Strip("statistic", [statistic], everywhere, float(result.threshold), pinned=True))

    timeline = Timeline(strips, (0, len(data) - 1), marks, buckets.clock(data.times))
    note = sentences(
        "The table gives, for each channel named, what moved most between the segments on either side."
        if marks
        else "",
        result.rejected_note(),
        channels_note(len(data.names)),
        buckets.note(),
    )
    settings = chosen({name: value for name, value in result.settings.items() if name != "aspects"})
    return Picture(
        f"{counted(len(marks), 'change')} in {counted(len(data), 'row')}",
        sentences(f"Method {result.method}{f' ({settings})' if settings else ''}.", printable(result.reason)),
        [Section("Changes", note, timeline, table=change_table(changes, len(marks)))],
    )


def _fit(result: Segmentation, name: Name, values: Floats) -> Curve:
    """Each segment's line where the method fitted one, and else its mean."""
    is_line = result.regressors == LINE
    rows: list[float] = []
    levels: list[float] = []
    for part in result.segments:
        if is_line:
            level, slope = part.coefficients[result.responses.index(name)].tolist()
        else:
            level, slope = moments(values[part.start : part.stop])[0], 0.0
        rows += [part.start, part.stop - 1, part.stop - 0.5]
        levels += [level, level + slope * (part.stop - 1 - part.start), np.nan]
    label = "fitted line" if is_line else "segment mean"
    return Curve(np.array(rows, np.float64), drawable(levels), None, COLOURS["fit"], label, dashed=True)


def _in_words(move: comparison.Move) -> Move:
    what = {"slope": "slope per row", "coefficients": "coefficient"}.get(move.aspect, move.aspect)
    if move.aspect == "correlation" and move.term is not None:
        what += f" with {named(move.term)}"
    elif move.term not in (None, move.channel):
        what += f" of {named(move.term or 0)}"
    where = "" if move.response is None else f" in {named(move.response)}"
    return Move(named(move.channel), what + where, move.before, move.after)
