"""The parts of a picture, on matplotlib's axes."""

from cmath import rect
from math import ceil, cos, degrees
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import SubFigure
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path

from shiftwatch.report.picture import (
    COLOURS,
    Axis,
    Clock,
    Curve,
    Floats,
    Graph,
    Grid,
    Section,
    Strip,
    Timeline,
)
from shiftwatch.report.wording import named

# Without these, a name between dollar signs would be typeset as a formula, or fail to be.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_STRIPS = 8
MOST_LABELS = 25
LONGEST_LABEL = 16
DAY = 86_400_000
# As in strip.js: the share of points at each end that may be spikes, and how many ranges of the rest away.
STRAY_SHARE, STRAY_RANGES, FEWEST_POINTS, PIXELS = 0.01, 2, 50, 1000


def timeline_height(timeline: Timeline) -> float:
    return 1.5 + 1.15 * len(_strips(timeline))


def tiles_height(section: Section, width: float) -> float:
    first = section.tiles[0]
    aspect = 0.8 * first.aspect if isinstance(first, Grid) else 1.0
    return ceil(len(section.tiles) / section.across) * (0.6 + aspect * width / section.across)


def _strips(timeline: Timeline) -> list[Strip]:
    return [strip for k, strip in enumerate(timeline.strips) if k < MOST_STRIPS or strip.pinned]


def draw_timeline(panel: SubFigure, timeline: Timeline) -> None:
    """Against time where the times rise, and else against the row."""
    clock = timeline.clock if timeline.clock and timeline.clock.rising else None
    strips, view = _strips(timeline), timeline.view or timeline.extent
    all_axes = panel.subplots(len(strips), sharex=True, squeeze=False)[:, 0]
    for axes, strip in zip(all_axes, strips, strict=True):
        axes.set_title(strip.name, loc="left", fontsize="medium", pad=3, **PLAIN)
        axes.spines[["top", "right"]].set_visible(False)
        for curve in strip.curves:
            _draw_curve(axes, curve, _places(clock, curve.rows))
        _draw_marks(axes, timeline, strip, clock)
        if strip.threshold is not None:
            _draw_threshold(axes, strip.threshold)
        else:
            _fit_to_view(axes, strip, view)
    spare = 0.5 + (view[1] - view[0]) / 200
    axes.set_xlim(*_places(clock, [view[0] - spare, view[1] + spare]))
    if clock and clock.dated:
        locator = dates.AutoDateLocator()
        axes.xaxis_date()
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    left_out = len(timeline.strips) - len(strips)
    unit = "row" if clock is None else f"time ({clock.zone})" if clock.zone else "time"
    axes.set_xlabel(unit + (f"\n{left_out:,} more channels are in the HTML report" if left_out else ""))
    entries = {
        label: handle
        for axes in all_axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        panel.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False)


def _places(clock: Clock | None, rows: Any) -> Floats:
    """Rows beyond those with times go on at the average pace."""
    rows = np.asarray(rows, np.float64)
    if clock is None:
        return rows
    pace = (clock.times[-1] - clock.times[0]) / (clock.rows[-1] - clock.rows[0])
    times = np.interp(rows, clock.rows, clock.times) + pace * (
        rows - rows.clip(clock.rows[0], clock.rows[-1])
    )
    return times / DAY + dates.date2num(np.datetime64(0, "s")) if clock.dated else times


def _draw_curve(axes: Axes, curve: Curve, x: Floats) -> None:
    known = np.pad(~np.isnan(curve.low), 1)
    lonely = known[1:-1] & ~known[:-2] & ~known[2:]
    style: dict[str, Any] = {"color": curve.colour, "label": curve.label}
    if curve.high is None:
        width, dashes = 1.4 if curve.label else 0.8, "--" if curve.dashed else "-"
        dots: dict[str, Any] = {"marker": ".", "markevery": lonely} if lonely.any() else {}
        axes.plot(x, curve.low, linewidth=width, linestyle=dashes, **dots, **style)
        return
    if curve.behind:
        limits = axes.dataLim.frozen()
        axes.fill_between(x, curve.low, curve.high, alpha=0.25, linewidth=0, zorder=0, **style)
        axes.dataLim.set(limits)
        return
    alpha = 0.2 if curve.band else 1.0
    axes.fill_between(x, curve.low, curve.high, alpha=alpha, linewidth=0 if curve.band else 0.8, **style)
    if lonely.any():
        ends = x[lonely], curve.low[lonely], curve.high[lonely]
        axes.vlines(*ends, color=curve.colour, alpha=alpha, linewidth=6 if curve.band else 0.8)


def _draw_marks(axes: Axes, timeline: Timeline, strip: Strip, clock: Clock | None) -> None:
    own = [timeline.marks[k] for k in strip.marks]
    upright: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": COLOURS["change"]}
    kinds: list[tuple[list[Any], dict[str, Any]]] = [
        (timeline.marks, {"alpha": 0.25, "linewidth": 0.8}),
        ([mark for mark in own if mark.refined and not mark.returns], {"label": "change", "linewidth": 1.2}),
        ([mark for mark in own if not mark.refined], {"label": "change, not yet refined", "linestyle": ":"}),
    ]
    for marks, style in kinds:
        if marks:
            axes.vlines(_places(clock, [mark.change for mark in marks]), 0, 1, **upright, **style)
    ends = [mark.change for mark in own if mark.returns] + [mark.until for mark in own if mark.until]
    if ends:
        axes.vlines(
            _places(clock, ends), 0, 1, COLOURS["return"], label="return", transform=upright["transform"]
        )
    if intervals := [(mark.interval[0] - 0.5, mark.interval[1] + 0.5) for mark in own if mark.interval]:
        boxes = _corners(np.array([(*ends, 0, 1) for ends in _places(clock, intervals)]))
        shade = PolyCollection(boxes, alpha=0.22, linewidth=0, label="95% interval", **upright)
        axes.add_collection(shade, autolim=False)
    if timeline.warmup:
        ends = _places(clock, np.array(timeline.warmup) - 0.5).tolist()
        axes.axvspan(*ends, color=COLOURS["passed"], alpha=0.12, linewidth=0, label="warm-up")
    if strip.passed:
        rings: dict[str, Any] = upright | {
            "color": COLOURS["passed"],
            "markerfacecolor": "w",
            "label": "passed over",
        }
        axes.plot(_places(clock, strip.passed), [0.96] * len(strip.passed), "o", markersize=4, **rings)
    if alarms := [mark.alarm for mark in own if mark.alarm is not None]:
        upright["color"] = COLOURS["alarm"]
        axes.plot(_places(clock, alarms), [0.96] * len(alarms), "v", markersize=5, label="alarm", **upright)


def _draw_threshold(axes: Axes, threshold: float) -> None:
    axes.axhline(threshold, color=COLOURS["alarm"], linestyle="--", linewidth=1, label="threshold")
    if threshold > 0:
        axes.set_yscale("symlog", linthresh=threshold)
        axes.set_ylim(0, 1.3 * max(axes.dataLim.y1, threshold))
        powers = np.log10(axes.get_ylim()[1] / threshold)
        axes.set_yticks([0, *threshold * 10 ** np.arange(0, powers, ceil(powers / 3))])
        axes.yaxis.set(
            major_formatter=ticker.StrMethodFormatter("{x:.3g}"), minor_locator=ticker.NullLocator()
        )


def _fit_to_view(axes: Axes, strip: Strip, view: tuple[float, float]) -> None:
    seen = np.concatenate(
        [
            values[(curve.rows >= view[0]) & (curve.rows <= view[1])]
            for curve in strip.curves
            for values in (curve.low, curve.high)
            if values is not None and not curve.behind
        ]
    )
    seen = np.sort(seen[~np.isnan(seen)])
    if len(seen) >= FEWEST_POINTS and not strip.curves[0].label:
        few = ceil(STRAY_SHARE * min(len(seen), PIXELS))
        least, most = seen[few], seen[-1 - few]
        is_near = np.abs(seen - seen.clip(least, most)) <= STRAY_RANGES * (most - least)
        if least < most and not is_near.all():
            beyond = " and ".join(f"{seen[end]:.4g}" for end in (0, -1) if not is_near[end])
            axes.set_title(f"off the axis: {beyond}", loc="right", fontsize="small", pad=3)
            seen = seen[is_near]
    if len(seen) and (low := seen[0]) < (high := seen[-1]):
        axes.set_ylim(low - (high - low) / 15, high + (high - low) / 15)


def _corners(rectangles: Floats) -> list[Floats]:
    return list(rectangles[:, [[0, 2], [1, 2], [1, 3], [0, 3]]])


def draw_tiles(panel: SubFigure, section: Section) -> None:
    lines = ceil(len(section.tiles) / section.across)
    for place, tile in enumerate(section.tiles, 1):
        axes = panel.add_subplot(lines, section.across, place)
        axes.set_title(tile.title, fontsize="medium", **PLAIN)
        if isinstance(tile, Graph):
            _draw_graph(axes, tile)
        else:
            _draw_grid(panel, axes, tile)


def _draw_grid(panel: SubFigure, axes: Axes, grid: Grid) -> None:
    (low, high), (height, width) = grid.limits, grid.values.shape[:2]
    extent = 0, width * grid.stride, 0, height * grid.stride
    placed: dict[str, Any] = {"extent": extent, "origin": "lower", "aspect": "auto"}
    if grid.colours is None:
        axes.imshow(np.nan_to_num((grid.values - low) / (high - low), nan=0.85).clip(0, 1), **placed)
    else:
        colours = LinearSegmentedColormap.from_list("", grid.colours, 255).with_extremes(
            bad=COLOURS["missing"]
        )
        image = axes.imshow(grid.values, cmap=colours, vmin=low, vmax=high, interpolation="nearest", **placed)
        panel.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    axes.add_collection(
        PolyCollection(_corners(grid.outlines), facecolor="none", edgecolor="w", linewidth=0.5)
    )
    orange = COLOURS["change"]
    axes.add_collection(PolyCollection(_corners(grid.highlights), facecolor=f"{orange}55", edgecolor=orange))
    _label(axes.xaxis, grid.x, grid.stride, rotation=90 * grid.x.every)
    _label(axes.yaxis, grid.y, grid.stride, rotation=0)
    ends = (0, grid.y.count) if grid.upwards else (grid.y.count, 0)
    axes.set(xlim=(0, grid.x.count), ylim=ends, box_aspect=grid.aspect)


def _label(drawn: Any, axis: Axis, stride: int, rotation: int) -> None:
    count = len(axis.labels)
    if axis.every:
        cells = np.arange(0, count, ceil(count / MOST_LABELS))
    else:
        rounded = ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(0, count - 1)
        cells = np.array([int(cell) for cell in rounded if 0 <= cell < count and cell == int(cell)])
    labels = [named(axis.labels[cell], LONGEST_LABEL) for cell in cells]
    size = "x-small" if axis.every else "small"
    drawn.set_ticks((cells + 0.5) * stride, labels, rotation=rotation, fontsize=size, **PLAIN)
    drawn.set_label_text(axis.title, **PLAIN)


def _draw_graph(axes: Axes, graph: Graph) -> None:
    for edge in graph.edges:
        path = Path([(z.real, z.imag) for z in edge.curve], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        axes.add_patch(PathPatch(path, fill=False, color=edge.colour, linewidth=80 * edge.width, alpha=0.8))
        if edge.head:
            axes.add_patch(Polygon([(z.real, z.imag) for z in edge.head], color=edge.colour, linewidth=0))
    names = [named(node.name, LONGEST_LABEL) for node in graph.nodes]
    for node, name in zip(graph.nodes, names, strict=True):
        centre, start, on_left = rect(1, node.angle), rect(1.1, node.angle), cos(node.angle) < 0
        axes.plot(centre.real, centre.imag, "o", color=COLOURS["fit"], markerfacecolor=node.own or "w")
        turned: dict[str, Any] = {"rotation": degrees(node.angle) + 180 * on_left, "rotation_mode": "anchor"}
        align = "right" if on_left else "left"
        axes.text(start.real, start.imag, name, ha=align, va="center", fontsize="small", **turned, **PLAIN)
    reach = 1.15 + 0.08 * max(map(len, names))
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set_axis_off()
