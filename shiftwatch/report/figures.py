"""A result as a matplotlib figure."""

from typing import TYPE_CHECKING

from shiftwatch.batch.result import Result
from shiftwatch.report.describe import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SECTIONS = 4
WIDTH = 11.0
HEADING_HEIGHT = 0.5


def draw(result: Result) -> "Figure":
    """The figure belongs to pyplot, so `plt.show()` and notebooks display it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "plot() needs matplotlib: run `pip install matplotlib`, or install shiftwatch with its plot "
            "extra. An HTML report needs neither."
        ) from error
    from shiftwatch.report.plotting import PLAIN, draw_tiles, draw_timeline, tiles_height, timeline_height

    picture = describe(result)
    drawn = [section for section in picture.sections if section.timeline or section.tiles]
    shown = drawn[:MOST_SECTIONS]
    heights = [
        HEADING_HEIGHT + (timeline_height(part.timeline) if part.timeline else tiles_height(part, WIDTH))
        for part in shown
    ]
    figure = pyplot.figure(figsize=(WIDTH, HEADING_HEIGHT + sum(heights)), layout="constrained")
    more = f" ({len(shown)} of {len(drawn)} drawn)" if len(shown) < len(drawn) else ""
    figure.suptitle(picture.title + more, fontweight="bold", **PLAIN)
    if shown:
        panels = figure.subfigures(len(shown), squeeze=False, height_ratios=heights)[:, 0]
        for section, panel in zip(shown, panels, strict=True):
            if len(shown) > 1:
                panel.suptitle(section.heading, **PLAIN)
            if section.timeline:
                draw_timeline(panel, section.timeline)
            else:
                draw_tiles(panel, section)
    return figure
