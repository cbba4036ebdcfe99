"""The picture of a segmentation."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from math import isfinite, log

import numpy as np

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
from shiftwatch.stats.design import INTERCEPT, standardise

LINE = ("level", "slope")
MOST_FITTED_PIECES = 20_000
SAMPLED_ROWS = 20_000


def describe_segmentation(result: Segmentation) -> Picture:
    data, target = result.data, result.target
    columns = [(name, data.values[:, j]) for j, name in enumerate(data.names)]
    responses = [] if target is None else [(name, target.values[:, j]) for j, name in enumerate(target.names)]
    order = changed_first(data.names, result.channels)
    drawn = [*responses[:MOST_CHANNELS], *(columns[j] for j in order)]
    buckets = Buckets(np.arange(len(data) + 1), len(drawn) + 1, result.changes)

    comparer = Comparer(result, dict([*columns, *responses]))
    marks = [Mark(*pair) for pair in zip(result.changes, result.intervals, strict=True)]
    changes = []
    for k, mark in enumerate(marks[:MOST_LINES]):
        moves = [comparer.move(k, name) for name in result.channels[k][:NAMED]]
        marks[k] = replace(mark, label=move_label(moves))
        time = None if data.times is None else data.times[mark.change]
        changes.append(Change(mark, time, moves, len(result.channels[k])))

    strips, everywhere = [], list(range(len(marks)))
    for place, (name, values) in enumerate(drawn):
        is_fitted = marks and (place + 1) * len(marks) <= MOST_FITTED_PIECES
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
            level, slope = _moments(values[part.start : part.stop])[0], 0.0
        rows += [part.start, part.stop - 1, part.stop - 0.5]
        levels += [level, level + slope * (part.stop - 1 - part.start), np.nan]
    label = "fitted line" if is_line else "segment mean"
    return Curve(np.array(rows, np.float64), drawable(levels), None, COLOURS["fit"], label, dashed=True)


def _channel_of(term: Name) -> str:
    """A lag "x[t-1]" is one of channel x."""
    return str(term).rpartition("[t-")[0] or str(term)


def _moments(values: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, of values of any size."""
    if np.isnan(values).all():
        return np.nan, np.nan
    unit, centre, scale = standardise(values[:, None])
    return float(centre[0]), float(scale[0]) if np.nanmax(unit) > 0 else 0.0


def _correlation(first: Floats, second: Floats) -> float:
    pairs = np.column_stack([first, second])
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    return float(standardise(pairs).values.prod(axis=1).mean()) if len(pairs) > 2 else np.nan


class Comparer:
    """Finds what moved most in a channel at a change. Each candidate's size is in standard deviations."""

    def __init__(self, result: Segmentation, columns: dict[Name, Floats]) -> None:
        self._result, self._columns = result, columns
        by_text = {str(name): values for name, values in columns.items()}

        @cache
        def spread(name: Name) -> float:
            """Of a channel or a lag of one. A factor has spread 1."""
            values = by_text.get(str(name), by_text.get(_channel_of(name)))
            return 1.0 if values is None else _moments(values[:: len(values) // SAMPLED_ROWS + 1])[1]

        self._spread = spread

    def move(self, k: int, name: Name) -> Move:
        result = self._result
        if result.regressors == LINE:
            candidates = list(self._along_lines(k, name))
        else:
            candidates = list(self._coefficients(k, name))
            if result.target is None or name in result.responses:
                candidates += self._level_and_spread(k, name)
        candidates = [candidate for candidate in candidates if candidate[0] >= 0]  # NaN is no size
        return Move(named(name), *max(candidates, default=(0, "coefficient", None, None))[1:])

    def _sides(self, k: int, name: Name) -> list[Floats]:
        return [self._columns[name][part.start : part.stop] for part in self._result.segments[k : k + 2]]

    def _level_and_spread(self, k: int, name: Name) -> Iterator[tuple[float, str, float, float]]:
        if name in self._columns:
            (mean, spread), (later_mean, later_spread) = map(_moments, self._sides(k, name))
            yield abs(later_mean - mean) / max(spread, later_spread, 1e-300), "level", mean, later_mean
            # A change of coefficients moves the spread too, so the spread counts for half.
            yield abs(log(later_spread + 1e-300) - log(spread + 1e-300)) / 2, "spread", spread, later_spread

    def _coefficients(self, k: int, name: Name) -> Iterator[tuple[float, str, float, float]]:
        """Those of the channel's own equation, or in a regression those that it has in the responses'."""
        result = self._result
        before, after = (part.coefficients for part in result.segments[k : k + 2])
        is_response = name in result.responses
        for i, response in enumerate(result.responses):
            if is_response and response != name:
                continue
            for j in np.flatnonzero(before[i] != after[i]).tolist():
                term = result.regressors[j]
                if not self._concerns(term, name):
                    continue
                was, now = float(before[i, j]), float(after[i, j])
                size = abs(now - was) * self._spread(term) / max(self._spread(response), 1e-300)
                of = "" if term == name else f" of {named(term)}"
                yield size, f"coefficient{of}{'' if is_response else f' in {named(response)}'}", was, now

    def _concerns(self, term: Name, name: Name) -> bool:
        result = self._result
        if name in result.responses:
            return term != INTERCEPT
        is_pooled = result.loadings is not None and name not in result.regressors
        return (
            _channel_of(term) == str(name) or term == name or (is_pooled and str(term).startswith("factor "))
        )

    def _along_lines(self, k: int, name: Name) -> Iterator[tuple[float, str, float, float]]:
        result = self._result
        aspect = result.settings["aspects"][k]
        if aspect in ("spread", "dynamics", "correlation"):
            own = self._off_lines(k, name)
            if aspect == "spread":
                was, now = (_moments(side)[1] for side in own)
            elif aspect == "dynamics":
                was, now = (_correlation(side[1:], side[:-1]) for side in own)
            else:
                other = next((channel for channel in result.channels[k] if channel != name), name)
                was, now = map(_correlation, own, self._off_lines(k, other))
                aspect = f"correlation with {named(other)}"
            yield 1.0, aspect, was, now
            return
        first, second = result.segments[k : k + 2]
        (level, slope), (later_level, later_slope) = (
            part.coefficients[result.responses.index(name)].tolist() for part in (first, second)
        )
        reached = level + slope * (first.stop - first.start)
        shorter = min(first.stop - first.start, second.stop - second.start)
        yield abs(later_level - reached), "level", reached, later_level
        if slope != later_slope:
            yield abs(later_slope - slope) * shorter / 2, "slope per row", slope, later_slope

    def _off_lines(self, k: int, name: Name) -> list[Floats]:
        row = self._result.responses.index(name)
        slopes = [part.coefficients[row, 1] for part in self._result.segments[k : k + 2]]
        sides = zip(self._sides(k, name), slopes, strict=True)
        return [drawable(side) - drawable(slope) * np.arange(len(side)) for side, slope in sides]
