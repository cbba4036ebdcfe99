"""What a picture holds, whether it becomes a page or a matplotlib figure. All its text is plain text."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

COLOURS = {
    "data": "#2b6cb0",
    "fit": "#1a202c",
    "score": "#5a6678",
    "weight": "#2f855a",
    "forecast": "#7b3fb5",
    "band": "#7b3fb5",
    "usual": "#1f9d4d",
    "return": "#2f855a",
    "change": "#dd6b20",
    "alarm": "#c5221f",
    "positive": "#2166ac",
    "negative": "#c5421f",
    "missing": "#d9dde3",
    "passed": "#5a6678",
}
SERIES = ("#2b6cb0", "#dd6b20", "#2f855a", "#7b3fb5", "#b7791f", "#5a6678", "#d53f8c")
SEQUENTIAL = ("#1d2157", "#27618f", "#2f9e8f", "#96cc68", "#fbf0a0")
DIVERGING = (COLOURS["negative"], "#f0a581", "#ffffff", "#8bb8dc", COLOURS["positive"])


@dataclass(frozen=True, eq=False)
class Curve:
    """A line through `low`, or with `high` the area between the two. NaN is a gap.

    A `band` is pale, and a `dashed` curve is an estimate. `label` goes in the legend. One that is `behind`
    the others has no say in the vertical scale.
    """

    rows: Floats
    low: Floats
    high: Floats | None = None
    colour: str = COLOURS["data"]
    label: str = ""
    band: bool = False
    dashed: bool = False
    behind: bool = False


@dataclass(frozen=True, eq=False)
class Strip:
    """One vertical axis. Above a `threshold` its scale is compressed, so that no peak hides the crossings.

    `marks` indexes the marks that concern this strip; the others are drawn faintly. A `pinned` strip
    stays in view however many others there are. `passed` has the rows at which something was heard in this
    strip and not told.
    """

    name: str
    curves: list[Curve]
    marks: list[int] = field(default_factory=list)
    threshold: float | None = None
    pinned: bool = False
    passed: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Mark:
    """A change, with the row of its alarm where there was one. It is `refined` unless it is a first guess.

    It was over at row `until`, if that is known. One that `returns` leads back to an earlier regime.
    """

    change: int
    interval: tuple[int, int] | None = None
    alarm: int | None = None
    label: str = ""
    refined: bool = True
    until: int | None = None
    returns: bool = False


@dataclass(frozen=True, eq=False)
class Clock:
    """The times of some rows: milliseconds since 1970 if they are `dated`, and else the user's numbers."""

    rows: Floats
    times: Floats
    dated: bool
    zone: str
    rising: bool


@dataclass(frozen=True, eq=False)
class Timeline:
    """Strips over the same rows. `extent` is the first row and the last, and `view` what shows at first.

    No alarm could be raised from the first row of `warmup` until its second. `reasons` has the rows that were
    passed over, each with why.
    """

    strips: list[Strip]
    extent: tuple[float, float]
    marks: list[Mark] = field(default_factory=list)
    clock: Clock | None = None
    view: tuple[float, float] | None = None
    warmup: tuple[int, int] | None = None
    reasons: list[tuple[int, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Axis:
    """`count` cells, and a label for each of those that are drawn. `every` asks to show all that fit."""

    title: str
    count: int
    labels: list[str]
    every: bool = False


@dataclass(frozen=True, eq=False)
class Grid:
    """`values[y, x]`, coloured from `limits[0]` to `limits[1]`; or `values[y, x, rgb]`, with no `colours`.

    Each value stands for a square of `stride` cells a side. Rectangles are rows of x0, x1, y0, y1 in cells:
    `outlines` are drawn thinly, and `highlights` filled.
    """

    title: str
    values: Floats
    x: Axis
    y: Axis
    limits: tuple[float, float]
    colours: tuple[str, ...] | None
    stride: int = 1
    upwards: bool = False
    outlines: Floats = field(default_factory=lambda: np.empty((0, 4)))
    highlights: Floats = field(default_factory=lambda: np.empty((0, 4)))

    @property
    def aspect(self) -> float:
        """Height over width. Cells are square unless that would leave a sliver."""
        return min(max(self.y.count / self.x.count, 0.25), 1.5)


@dataclass(frozen=True)
class Node:
    """A point of the unit circle. `own` is the colour of its edge to itself, if it has one."""

    name: str
    angle: float
    own: str | None


@dataclass(frozen=True)
class Edge:
    """A quadratic curve: its start, control point and end. `head` is the triangle of a directed edge."""

    ends: tuple[int, int]
    curve: list[complex]
    head: list[complex]
    width: float
    colour: str
    label: str


@dataclass(frozen=True)
class Graph:
    title: str
    nodes: list[Node]
    edges: list[Edge]


@dataclass(frozen=True)
class Table:
    """A cell may have several lines. `spans` gives, for each line of the table, the rows to zoom to.

    `links` gives, for each line, the address that its first cell leads to.
    """

    columns: list[str]
    rows: list[list[str]]
    numeric: frozenset[str] = frozenset()
    spans: list[tuple[int, int]] | None = None
    note: str = ""
    links: list[str] | None = None


@dataclass(frozen=True, eq=False)
class Section:
    """`tiles` stand side by side, `across` to a line."""

    heading: str
    note: str = ""
    timeline: Timeline | None = None
    tiles: list[Grid | Graph] = field(default_factory=list)
    across: int = 3
    table: Table | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    title: str
    summary: str
    sections: list[Section]
