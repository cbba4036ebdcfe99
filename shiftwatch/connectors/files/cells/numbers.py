"""Numbers as people write them: 1,234.5  1.234,5  12 %  $3  (4.2)  20 °C  1.2M  n/a."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.cells.units import ratio
from shiftwatch.connectors.records.roles import is_missing

SWITCHES = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "on": 1.0, "off": 0.0}
MULTIPLES = {"": 0, "k": 3, "K": 3, "M": 6, "B": 9, "Mil": 6, "Bil": 9}

CURRENCY = r"(?:[A-Z]{0,2}\$|[¢-¥\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY)"
WRITTEN = re.compile(
    rf"(?P<sign>[-+]?) ?(?:{CURRENCY} ?)?(?P<inner>[-+]?)"
    r"(?P<digits>\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)(?:[eE](?P<power>[-+]?\d{1,3}))?(?P<after>-?)"
    rf" ?(?:{CURRENCY}|(?P<unit>(?:[^\W\d_]|[%‰°])(?:[^\W\d_]|[/%°]){{0,7}}[23]?))?"
)
BRACKETED = re.compile(rf"(?:{CURRENCY} ?)?\((.*)\)")
NOT_PLAIN = re.compile(r"[^-+.eE0-9\n]|\.\d+\.")
SURE_POINT = re.compile(r"\.(?!\d{3}$)\d", re.MULTILINE)
FLAGGED = re.compile(r"([-+]?\d{3,}),([0-9A-Z])")
LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'")


def _digits_pattern(decimal: str, other: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian way: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{other}' ])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    return re.compile(rf"(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<fraction>\d*))?")


DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}


class Written(NamedTuple):
    """A number taken apart, before its marks are given a meaning."""

    negative: bool
    digits: str
    power: int
    unit: str

    @property
    def decimals(self) -> list[str]:
        """The decimal marks under which the digits are a number."""
        return [mark for mark, pattern in DIGITS.items() if pattern.fullmatch(self.digits)]


def take_apart(cell: str) -> Written | None:
    if len(cell) > 80:
        return None
    text = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(LOOKALIKES)).strip()
    bracketed = BRACKETED.fullmatch(text)
    match = WRITTEN.fullmatch(bracketed[1] if bracketed else text)
    if match is None:
        return None
    signs = match["sign"] + match["inner"] + match["after"] + ("-" if bracketed else "")
    written = Written(signs == "-", match["digits"], int(match["power"] or 0), match["unit"] or "")
    is_sound = len(signs) <= 1 and not (match["after"] and written.unit.isalpha())
    return written if is_sound and written.decimals else None


def is_plain(cell: Any) -> bool:
    """Whether it is a number as a program writes one."""
    try:
        float(cell)
    except (TypeError, ValueError, OverflowError):
        return False
    return not isinstance(cell, str) or "_" not in cell


def is_number(cell: Any) -> bool:
    return is_plain(cell) or (isinstance(cell, str) and take_apart(cell) is not None)


@dataclass(frozen=True)
class NumberStyle:
    """How one column writes its numbers. With `decimal` None a point is taken, and a comma is refused.

    Other multiples of its `unit` are converted. A `flagged` cell is a whole number and a quality flag, as
    in `+0150,1`. `missing` holds the user's words for no value.
    """

    decimal: str | None = None
    unit: str = ""
    multiples: bool = False
    flagged: bool = False
    missing: frozenset[str] = frozenset()

    def read(self, cell: Any) -> float:
        """The value, or NaN for a missing one. Raises ValueError for what is not a number in this style."""
        if is_missing(cell):
            return nan
        if not isinstance(cell, str):
            return float(cell) if is_plain(cell) else nan
        if self.missing and cell.strip().casefold() in self.missing:
            return nan
        if self.flagged and (flagged := FLAGGED.fullmatch(cell.strip())):
            return float(flagged[1])
        if self._is_direct(cell) and is_plain(cell):
            return float(cell)
        if (switch := SWITCHES.get(cell.strip().lower())) is not None:
            return switch
        if (written := take_apart(cell)) is None:
            if is_plain(cell) and self.decimal != ",":
                return float(cell)
            raise ValueError("is not a number")
        match = DIGITS[self.decimal or "."].fullmatch(written.digits)
        if match is None or (self.decimal is None and "," in written.digits):
            raise ValueError("has another decimal mark than its column (see --decimal)")
        whole = re.sub(r"\D", "", match["whole"])
        power = written.power + (MULTIPLES.get(written.unit, 0) if self.multiples else 0)
        value = float(f"{'-' * written.negative}{whole}.{match['fraction'] or ''}0e{power}")
        if value != 0 and not self._takes_unit(written.unit):
            if (factor := ratio(written.unit, self.unit)) is None:
                raise ValueError("has another unit than its column")
            return float(f"{value * factor:.15g}")
        return value

    def read_all(self, cells: Sequence[Any]) -> tuple[NDArray[np.float64], dict[int, str]]:
        """The values, and what is wrong with each cell that has none."""
        if isinstance(cells, np.ndarray):
            return cells, {}
        with suppress(TypeError, ValueError, OverflowError):
            if not isinstance(cells[0] if cells else "", str):
                if str not in set(map(type, cells)):
                    return np.array(cells, np.float64), {}
            elif self._is_direct(joined := "".join(cells)) and "_" not in joined:
                plain = [cell.replace(",", ".") for cell in cells] if self.decimal == "," else cells
                return np.array(list(map(float, plain)), np.float64), {}
        values, faults = np.full(len(cells), nan), {}
        for row, cell in enumerate(cells):
            try:
                values[row] = self.read(cell)
            except ValueError as error:
                faults[row] = str(error)
        return values, faults

    def _is_direct(self, text: str) -> bool:
        """Whether `float` cannot give the text a wrong meaning."""
        return self.unit != "%" and not (self.decimal == "," and "." in text)

    def _takes_unit(self, unit: str) -> bool:
        # 0.12 among percentages could be 12% or 0.12%.
        return unit in MULTIPLES if self.multiples else unit == self.unit or (not unit and self.unit != "%")


@dataclass(frozen=True)
class Evidence:
    """What the first cells of a column show of its style."""

    decimal: str | None
    doubtful: str | None  # a cell like 1,234, which reads both ways
    has_bare: bool  # a cell like 987, which has no mark
    unit: str
    multiples: bool


def examine(cells: Sequence[Any]) -> Evidence:
    joined = "\n".join(map(str, cells))
    if isinstance(cells[0], str) and not NOT_PLAIN.search(joined) and SURE_POINT.search(joined):
        return Evidence(".", None, False, "", False)
    votes: Counter[str] = Counter()
    units: Counter[str] = Counter()
    doubtful, has_bare = None, False
    for cell in dict.fromkeys(cells):
        if isinstance(cell, str) and (written := take_apart(cell)):
            units[written.unit] += 1
            if len(decimals := written.decimals) == 1:
                votes[decimals[0]] += 1
            elif "." in written.digits or "," in written.digits:
                doubtful = doubtful or cell.strip()
            else:
                has_bare = True
    multiples = len(units) > 1 and set(units) <= set(MULTIPLES) and units[""] < units.total() - 1
    unit = "" if multiples or not units else units.most_common(1)[0][0]
    return Evidence(votes.most_common(1)[0][0] if votes else None, doubtful, has_bare, unit, multiples)


def has_flags(columns: Mapping[int, Sequence[Any]]) -> list[int]:
    """The columns of values with flags: padded with zeros, and with a "fraction" that stays the same."""
    found, is_padded = [], False
    for at, cells in columns.items():
        if isinstance(cells[0], str) and FLAGGED.fullmatch(cells[0].strip()):
            pairs = [pair.groups() for cell in cells if (pair := FLAGGED.fullmatch(str(cell).strip()))]
            flags = Counter(flag for value, flag in pairs if value.strip("+-9"))
            values = {value for value, _ in pairs}
            if len(pairs) > 0.9 * len(cells) and max(flags.values(), default=0) >= 0.6 * flags.total():
                found.append(at)
                is_varied = len(values) >= 5 and flags.most_common(1)[0][0] != "0"
                is_padded |= is_varied and any(value.lstrip("+-")[0] == "0" for value in values)
    return found if is_padded else []
