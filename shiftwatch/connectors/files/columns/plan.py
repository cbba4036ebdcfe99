"""The part that each column plays: as it is asked for, as it was before, and as it is settled."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from shiftwatch.connectors.files.cells.numbers import NumberStyle
from shiftwatch.connectors.files.columns.times import TimeColumns
from shiftwatch.connectors.files.formats.sheet import Wanted
from shiftwatch.data.panel import Name

# What a spreadsheet's last row may begin with.
TOTALS = frozenset({"total", "totals", "grand total", "sum", "summe", "gesamt", "average", "mean"})


@dataclass(frozen=True)
class Known:
    """What an earlier part of the same feed settled, so that a few rows are read as many would be.

    `late` counts the last channels, which joined after the first rows; none may where the feed is not `open`.
    `codes` are the doubtful codes that were found, and `missing` is --missing. `watch` stores these names.
    Its state of version 1 has only the first five, and the defaults go on reading such a feed as it was read.
    """

    header: Sequence[Name] = ()
    channels: Sequence[Name] = ()
    time: Sequence[Name] = ()
    decimal: str | None = None
    date_order: str | None = None
    late: int = 0
    open: bool = False
    units: Sequence[str] = ()
    codes: Sequence[float] = ()
    missing: Sequence[str] = ("none",)
    packed_hours: bool = False  # whether 2024051906 is an hour, and not a Unix time
    transforms: Sequence[int] = ()  # a code for each column that is read, or none


@dataclass(frozen=True)
class Roles:
    """The columns that a command takes for a part of their own. `find_key` looks for a key not given."""

    key: str | None = None
    pivot: str | None = None
    apart: Sequence[str] = ()
    apart_flag: str = "--target"
    find_key: bool = False


@dataclass
class Plan:
    """Columns by position."""

    channels: list[int] = field(default_factory=list)
    apart: list[int] = field(default_factory=list)
    late: list[int] = field(default_factory=list)
    time: TimeColumns | None = None
    key: list[int] = field(default_factory=list)
    pivot: list[int] = field(default_factory=list)
    series: list[int] = field(default_factory=list)  # a key that was found, whether or not it is used
    label: int | None = None  # where a row of totals would say that it is one
    quality: dict[int, list[int]] = field(default_factory=dict)  # the channels that each speaks of
    numbers: dict[int, NumberStyle] = field(default_factory=dict)
    categories: set[int] = field(default_factory=set)  # channels whose cells are labels
    missing: Sequence[str] = ()
    unseen: set[int] = field(default_factory=set)  # channels in which any text is a missing value
    left_out: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def guesses_missing(self) -> bool:
        """Whether codes, words and grades that the user did not name may stand for a missing value."""
        return "none" not in self.missing

    @property
    def read(self) -> list[int]:
        """The columns of `Rows.values`."""
        return [*self.channels, *self.apart, *self.late]

    @property
    def wanted(self) -> Wanted:
        time = self.time.places if self.time else ()
        texts = (*self.key, *self.pivot, *self.quality, self.label, *time)
        styles: Wanted = {at: None for at in texts if at is not None}
        numbers = {at: None if at in self.categories else self.numbers[at] for at in self.read}
        return {**styles, **numbers, **({time[0]: self.time.style} if self.time and len(time) == 1 else {})}
