"""Changes of level, slope, spread or dependence in series that need not follow any tidy model."""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shiftwatch.batch.segmentation import Segment, Segmentation
from shiftwatch.batch.timing import elapsed_of
from shiftwatch.batch.trend.channels import Channels, Label, straightest_times
from shiftwatch.batch.trend.cleaning import chance_run, flicker_size, pulled_in
from shiftwatch.batch.trend.glaring import glaring_steps
from shiftwatch.batch.trend.noise import LEAST_NOISE_ROWS, noise_features
from shiftwatch.batch.trend.search import Search, fit_line, shortest_segment
from shiftwatch.batch.trend.significance import Judge, curve_fits
from shiftwatch.batch.trend.turning_points import erratic_channels, main_turns
from shiftwatch.data.checks import fraction
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.trend import CELLS, LINE, TWO_LINES
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.design import standardise
from shiftwatch.stats.pruning import with_neighbours

OUTLIER_DEVIATIONS = 3.0
NEW_PACE = 1.5


class Cleaned(NamedTuple):
    """The series, less its outliers, is `clipped`, or `centre + scale * values`."""

    clipped: Floats
    values: Floats
    centre: float
    scale: float
    outliers: int
    flicker: float


class Finding(NamedTuple):
    change: int
    interval: tuple[int, int]
    channels: list[int]
    aspect: str


def segment_trend(data: Panel, target: Panel | None, *, alpha: float = 0.05) -> Segmentation:
    """First the steps and turns of each channel, then, between those, the changes in its noise."""
    if target is not None:
        raise InputError('method trend takes no y. Methods "moseg" and "tbfl" do.')
    alpha, rows = fraction("alpha", alpha), len(data)
    cleaned = parallel_map(clean, data.values.T, "cleaning")
    values = np.array([channel.values for channel in cleaned])
    statistic = np.full(rows, np.nan)
    times = straightest_times(values, elapsed_of(data.times, rows))
    table, labels = _with_modes(Channels(values, times, np.array([channel.flicker for channel in cleaned])))
    erratic = erratic_channels(table.only(list(range(len(values)))), alpha)
    findings = _turns(table, erratic, statistic) if erratic else []

    def search_trend(span: tuple[int, int]) -> list[Finding]:
        search = Search(table.between(*span), rows, alpha / 2, slopes=True, erratic=erratic)
        return _findings(search, labels, span[0], statistic)

    findings = sorted(findings + [f for span in _spans(findings, rows) for f in search_trend(span)])
    if erratic:
        findings = _reviewed(findings, Judge(table, rows, alpha / 2, True, erratic), labels)
    glaring = parallel_map(
        lambda channel: glaring_steps(channel.clipped, times, channel.flicker * channel.scale), cleaned
    )
    findings = _with_glaring(findings, glaring, statistic)

    def search_noise(span: tuple[int, int]) -> list[Finding]:
        part = table.between(*span)
        features, names = noise_features(part, labels)
        if not names:
            return []
        search = Search(Channels(features, part.times, np.zeros(len(names))), rows, alpha / 2, slopes=False)
        return [f for f in _findings(search, names, span[0], statistic) if _keeps_pace(times, f, *span)]

    spans = [span for span in _spans(findings, rows) if span[1] - span[0] >= LEAST_NOISE_ROWS]
    findings = sorted(findings + [f for found in parallel_map(search_noise, spans, "noise") for f in found])

    centres, scales = np.array([(channel.centre, channel.scale) for channel in cleaned]).T
    segments = []
    for start, stop in _spans(findings, rows):
        level, slope = np.array([fit_line(series[start:stop], times[start:stop]) for series in values]).T
        slope *= (times[stop - 1] - times[start]) / max(stop - 1 - start, 1)
        segments.append(Segment(start, stop, np.column_stack([centres + scales * level, scales * slope])))
    return Segmentation(
        method="trend",
        changes=[f.change for f in findings],
        intervals=[f.interval for f in findings],
        channels=[tuple(data.names[c] for c in f.channels) for f in findings],
        statistic=statistic,
        threshold=1.0,
        segments=segments,
        responses=data.names,
        regressors=("level", "slope"),
        data=data,
        settings={
            "alpha": alpha,
            "aspects": [f.aspect for f in findings],
            "erratic": [data.names[c] for c in erratic],
            "outliers": sum(channel.outliers for channel in cleaned),
            "flickering": [
                name for name, channel in zip(data.names, cleaned, strict=True) if channel.flicker
            ],
        },
    )


def clean(column: Floats) -> Cleaned:
    """Outliers go first, since one wild value would leave the others no digits once standardised."""
    shortest = shortest_segment(len(column))
    flicker = flicker_size(column, shortest)
    clipped = pulled_in(column, chance_run(column, shortest - 1, flicker), OUTLIER_DEVIATIONS, flicker)
    values, centre, scale = standardise(clipped[:, None])
    outliers = int(np.count_nonzero((clipped < column) | (clipped > column)))
    return Cleaned(
        clipped, values[:, 0], float(centre[0]), float(scale[0]), outliers, flicker / float(scale[0])
    )


def _with_modes(table: Channels) -> tuple[Channels, list[Label]]:
    """Add the main mode of each channel that flickers, in which a change smaller than the flicker shows."""
    sources, modes = list(range(len(table.values))), []
    for c in np.flatnonzero(table.flickers).tolist():
        series = table.values[c]
        is_near = np.abs(series - np.nanquantile(series, 0.5, method="lower")) < table.flickers[c] / 2
        mode = standardise(np.where(is_near, series, np.nan)[:, None]).values[:, 0]
        if np.nanmax(mode) > 0 and not flicker_size(mode, shortest_segment(len(mode))):
            sources.append(c)
            modes.append(mode)
    if modes:
        table = Channels(
            np.vstack([table.values, *modes]), table.times, np.pad(table.flickers, (0, len(modes)))
        )
    return table, [((c,), "trend") for c in sources]


def _keeps_pace(times: Floats, finding: Finding, start: int, stop: int) -> bool:
    """Where rows begin to come closer together, the same noise looks smoother."""
    sides = times[start : finding.change], times[finding.change : stop]
    steps = [np.median(np.diff(side)) for side in sides]
    return finding.aspect == "correlation" or bool(max(steps) <= NEW_PACE * min(steps))


def _findings(search: Search, labels: list[Label], offset: int, statistic: Floats) -> list[Finding]:
    """Run a search on the rows from `offset`, and raise `statistic` to its evidence."""
    spans = with_neighbours(search.changes(), search.length)
    findings, beyond_chance = [], 10 + 2 * np.log(len(labels))
    for span in spans:
        evidence = search.verdict(*span).evidence
        strong = [
            k
            for k in np.argsort(-evidence, kind="stable")
            if evidence[k] >= min(evidence.max() / 2, beyond_chance)
        ]
        channels = list(dict.fromkeys(c for k in strong for c in labels[k][0]))
        low, high = search.interval(*span)
        findings.append(
            Finding(offset + span[1], (offset + low, offset + high), channels, labels[strong[0]][1])
        )
    if not spans and search.length >= 2 * search.shortest:
        spans = [(0, search.locate(0, search.length // 2, search.length), search.length)]
    for start, change, stop in spans:
        verdict, gains = search.verdict(start, change, stop), search.gains(start, change, stop)
        height = max(1 + verdict.support / verdict.needed, 0.0)
        shape = np.where(np.isfinite(gains), np.clip(gains / max(gains[change - start], 1e-9), 0, 1), np.nan)
        stretch = statistic[offset + start : offset + stop]
        np.fmax(stretch, height * shape, out=stretch)
    return findings


def _turns(table: Channels, erratic: list[int], statistic: Floats) -> list[Finding]:
    findings = []
    for turn in main_turns(table.only(erratic)):
        findings.append(Finding(turn.change, turn.interval, [erratic[c] for c in turn.channels], "turn"))
        stretch = statistic[turn.start : turn.start + len(turn.gains)]
        np.fmax(stretch, turn.gains, out=stretch)
    return findings


def _reviewed(findings: list[Finding], judge: Judge, labels: list[Label]) -> list[Finding]:
    """Drop a turn that a tested change leaves on a straight line. Name every channel that passes at one."""
    kept: list[Finding] = []
    for finding, (_, stop) in zip(findings, _spans(findings, judge.rows)[1:], strict=True):
        span = kept[-1].change if kept else 0, finding.change, stop
        if finding.aspect == "turn":
            squares, verdict = curve_fits(judge.table, *span).squares, judge.verdict(*span)
            gains = (squares[LINE] - squares[TWO_LINES]) * min(stop - span[0], CELLS)
            if squares.any() and (gains <= verdict.needed * squares[TWO_LINES])[finding.channels].all():
                continue
            passed = (labels[k][0][0] for k in np.flatnonzero(verdict.evidence > 2 * verdict.needed))
            finding = finding._replace(channels=list(dict.fromkeys([*finding.channels, *passed])))
        kept.append(finding)
    return kept


def _with_glaring(findings: list[Finding], steps: list[dict[int, float]], statistic: Floats) -> list[Finding]:
    """Add each channel's glaring steps. One that is within a few rows of a finding joins it."""
    findings, reach = list(findings), shortest_segment(len(statistic))
    ranked = sorted((-ratio, row, c) for c, own in enumerate(steps) for row, ratio in own.items())
    for ratio, row, c in ranked:
        k = bisect_left(findings, row - reach, key=lambda finding: finding.change)
        if k == len(findings) or findings[k].change > row + reach:
            findings.insert(k, Finding(row, (row, row), [c], "trend"))
            statistic[row] = np.fmax(statistic[row], -ratio)
        elif findings[k].aspect == "turn":  # the step tells the row better than a fit of lines does
            findings[k] = Finding(row, (row, row), list(dict.fromkeys([c, *findings[k].channels])), "trend")
            statistic[row] = np.fmax(statistic[row], -ratio)
        elif c not in findings[k].channels:
            findings[k] = findings[k]._replace(channels=[*findings[k].channels, c])
    return sorted({finding.change: finding for finding in findings}.values())


def _spans(findings: list[Finding], rows: int) -> list[tuple[int, int]]:
    return list(pairwise([0, *(f.change for f in findings), rows]))
