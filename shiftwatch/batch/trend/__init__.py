"""Changes of level, slope, spread or dependence in series that need not follow any tidy model."""

from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from shiftwatch.batch.segmentation import Segment, Segmentation
from shiftwatch.batch.trend.channels import Channels, row_times
from shiftwatch.batch.trend.cleaning import flicker_size, normal_scores, pulled_in, without_seasons
from shiftwatch.batch.trend.search import Search, shortest_segment
from shiftwatch.batch.trend.significance import TERM_PRICE
from shiftwatch.batch.trend.turning_points import erratic_channels, main_turns
from shiftwatch.data.checks import fraction
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.design import standardise
from shiftwatch.stats.pruning import with_neighbours

OUTLIER_DEVIATIONS = 3.0
# Spread and dependence are read in segments of this many rows, and between so few channels.
LEAST_NOISE_ROWS = 40
MOST_PAIRED_CHANNELS = 10
WANDERING = 0.9


# The channels behind a searched series, and the aspect of them that it measures.
Label = tuple[tuple[int, ...], str]


class Cleaned(NamedTuple):
    """The series, less its outliers and seasons, is `centre + scale * values`."""

    values: Floats
    centre: float
    scale: float
    outliers: int
    periods: list[float]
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
    labels: list[Label] = [((c,), "trend") for c in range(len(values))]
    table = Channels(values, row_times(None, rows), np.array([c.flicker for c in cleaned]))
    erratic = erratic_channels(table, alpha)
    findings = _turns(table, erratic, statistic) if erratic else []

    def search_trend(span: tuple[int, int]) -> list[Finding]:
        search = Search(table.between(*span), rows, alpha / 2, slopes=True, erratic=erratic)
        return _findings(search, labels, span[0], statistic)

    findings = sorted(findings + [f for span in _spans(findings, rows) for f in search_trend(span)])

    def search_noise(span: tuple[int, int]) -> list[Finding]:
        features, labels = noise_features(values[:, slice(*span)] * (table.flickers == 0)[:, None])
        return (
            _findings(Search(Channels(features, np.arange(float(span[1]-span[0])), np.zeros(len(labels))), rows, alpha / 2, slopes=False), labels, span[0], statistic)
            if labels
            else []
        )

    spans = [span for span in _spans(findings, rows) if span[1] - span[0] >= LEAST_NOISE_ROWS]
    findings = sorted(findings + [f for found in parallel_map(search_noise, spans, "noise") for f in found])

    centres, scales = np.array([(channel.centre, channel.scale) for channel in cleaned]).T
    segments = []
    for start, stop in _spans(findings, rows):
        level, slope = np.array([fit_line(series[start:stop]) for series in values]).T
        segments.append(Segment(start, stop, np.column_stack([centres + scales * level, scales * slope])))
    periods = {
        name: channel.periods for name, channel in zip(data.names, cleaned, strict=True) if channel.periods
    }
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
            "periods": periods,
        },
    )


def clean(column: Floats) -> Cleaned:
    """Outliers go first, since one wild value would leave the others no digits once standardised."""
    flicker = flicker_size(column, shortest_segment(len(column)))
    clipped = pulled_in(column, shortest_segment(len(column)) - 1, OUTLIER_DEVIATIONS, flicker)
    values, centre, scale = standardise(clipped[:, None])
    adjusted, periods = without_seasons(values[:, 0])
    outliers = int(np.count_nonzero((clipped < column) | (clipped > column)))
    return Cleaned(adjusted, float(centre[0]), float(scale[0]), outliers, periods, flicker / scale[0])


def fit_line(series: Floats) -> tuple[float, float]:
    """The level at the first row and the slope for each row, which is 0 unless it is worth its price."""
    t = np.flatnonzero(~np.isnan(series))
    if len(t) < 3:
        return (float(series[t].mean()), 0.0) if len(t) else (np.nan, np.nan)
    centred, y = t - t.mean(), series[t] - series[t].mean()
    slope = float(centred @ y / (centred @ centred))
    if slope * (centred @ y) <= TERM_PRICE * np.var(y - slope * centred):
        slope = 0.0
    return float(series[t].mean() - slope * t.mean()), slope


def noise_features(values: Floats) -> tuple[Floats, list[Label]]:
    """Series whose means are the spread, the dynamics and the correlations of the channels' noise.

    Channels that wander are left out, since their spread follows their level.
    """
    scores = {c: z for c, series in enumerate(values) if (z := _innovation_scores(series)) is not None}
    roots = {
        c: np.copysign(np.sqrt(np.abs(z)), z) for c, z in scores.items()
    }  # their products have light tails
    features: dict[Label, Floats] = {((c,), "spread"): np.abs(z) for c, z in scores.items()}
    features |= {((c,), "dynamics"): np.append(np.nan, root[1:] * root[:-1]) for c, root in roots.items()}
    if len(roots) <= MOST_PAIRED_CHANNELS:
        features |= {((a, b), "correlation"): roots[a] * roots[b] for a, b in combinations(roots, 2)}
    return np.array([standardise(series[:, None]).values[:, 0] for series in features.values()]), list(
        features
    )


def _innovation_scores(series: Floats) -> Floats | None:
    """Normal scores of what a line and an AR(1) leave. None for a constant or a wandering series."""
    seen = np.flatnonzero(~np.isnan(series))
    if len(seen) < LEAST_NOISE_ROWS:
        return None
    level, slope = fit_line(series)
    errors = series[seen] - level - slope * seen
    total = errors @ errors
    if total < 1e-12 * len(seen) or (rho := errors[1:] @ errors[:-1] / total) > WANDERING - 8 / len(seen):
        return None
    scores = np.full(len(series), np.nan)
    scores[seen[1:]] = normal_scores(errors[1:] - rho * errors[:-1])
    return scores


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


def _spans(findings: list[Finding], rows: int) -> list[tuple[int, int]]:
    return list(pairwise([0, *(f.change for f in findings), rows]))
