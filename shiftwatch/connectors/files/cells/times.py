"""Times as people write them. Those with a zone, and epoch times, become UTC."""

import calendar
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.connectors.files.cells.months import foreign_names
from shiftwatch.connectors.files.cells.numbers import NumberStyle, is_number
from shiftwatch.connectors.records.roles import DIGIT, epoch_unit, is_missing
from shiftwatch.data.times import EARLIEST, EPOCH, EPOCH_UTC, LATEST, MICROSECOND
from shiftwatch.errors import InputError

ORDERS = ("dmy", "mdy", "ymd")
NO_TIME = np.iinfo(np.int64).min  # NaT
SECOND, DAY = 10**6, 86_400 * 10**6
SPREADSHEET_DAYS_TO_1970 = 25_569
# Digits of 202401, 20240131, and so on.
PACKED = (6, 8, 10, 12, 14)

ENGLISH = "january february march april may june july august september october november december"
MONTHS = {name[:cut]: n for n, name in enumerate(ENGLISH.split(), 1) for cut in (3, 4, 9)}
WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(?:st|nd|rd|th)\b")
CLOCK = re.compile(
    r"(?:^|[ t_:,])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)? ?(?:([ap])\.?m\b\.?)?"
    r" ?(z\b|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?(?: ?\b[a-z]{1,3}t\b| utc)?(?=$| )"
)
DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-4])\.([0-5]\d)\.([0-5]\d)")
DOTTED_AFTER_DATE = re.compile(r"(?<=\d[ t])(\d\d?)\.(\d\d)(?:\.(\d\d))?(?=$|[ .,z+])")
PERIOD = re.compile(r"(\d{4})[- :]?([qm])(\d\d?)|q([1-4])[- /]?(\d{4})")
ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[-+]\d\d(?::?\d\d)?)?)?")
OFFSET = re.compile(r":\d\d(?:[.,]\d+)? ?(?:UTC|GMT)?(([-+])(\d\d):?(\d\d)?)")
NUMERIC_DATE = re.compile(r"(?<![\d.:/-])\d\d?[-/]\d\d?[-/](?:\d\d){1,2}(?!\d)")


def read_time(cell: str, order: str) -> tuple[int, bool]:
    """Microseconds since 1970, and whether the text gave a zone. Raises ValueError."""
    text = cell.strip()
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return (moment - (EPOCH_UTC if moment.tzinfo else EPOCH)) // MICROSECOND, moment.tzinfo is not None
    if len(text) > 60:
        raise ValueError(text)
    text = " ".join(text.lower().split())
    if ":" not in text and (dotted := DOTTED_AFTER_DATE.search(text, 6)):
        text = f"{text[: dotted.start()]}{dotted[0].replace('.', ':')}{text[dotted.end() :]}"
    if clock := CLOCK.search(text):
        ticks, zoned = _read_clock(clock)
        return _read_date(text[: clock.start()] + text[clock.end() :], order) + ticks, zoned
    return _read_date(text, order), False


def offset_of(cell: Any) -> int:
    """The seconds by which the clock of a time such as 09:00+01:00 is ahead of UTC."""
    found = OFFSET.search(str(cell))
    seconds = int(f"{found[2]}1") * 60 * (60 * int(found[3]) + int(found[4] or 0)) if found else 0
    return seconds if abs(seconds) < 86_400 else 0


def _read_clock(clock: re.Match[str]) -> tuple[int, bool]:
    hour, minute, second = (int(part or 0) for part in clock.group(1, 2, 3))
    fraction, half, utc, sign = clock.group(4, 5, 6, 7)
    if (hour, minute, second) > (12 if half else 24, 59 if half else 0, 60) or minute > 59 or second > 60:
        raise ValueError(clock[0])
    if half:
        hour = hour % 12 + 12 * (half == "p")
    offset = int(f"{sign}1") * (60 * int(clock[8]) + int(clock[9] or 0)) if sign else 0
    seconds = 60 * (60 * hour + minute - offset) + second
    return seconds * SECOND + int(f"{fraction or '':0<6.6}"), bool(utc or sign)


@lru_cache(maxsize=4096)
def _read_date(text: str, order: str) -> int:
    if period := PERIOD.fullmatch(text):
        year, number = int(period[1] or period[5]), int(period[3] or period[4])
        return _ticks(year, number if period[2] == "m" else 3 * number - 2, 1)
    if len(text) == 8 and text.isdecimal():
        return _ticks(int(text[:4]), int(text[4:6]), int(text[6:]))
    parts = re.split(
        r"[-/., 年月日년월일]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", WEEKDAY.sub("", text).strip(" ,.日月일월")
    )
    months, digits = MONTHS, [part for part in parts if part.isdecimal()]
    words = [part for part in parts if not part.isdecimal()]
    if (len(words) > 1 or not MONTHS.keys() >= set(words)) and _may_be_dated(digits, text):
        months, others = foreign_names()
        words = [word.removeprefix("d'").removeprefix("d\u2019") for word in words]
        # The month is the last such word, since Spanish has mar for Tuesday too.
        month = [word for word in words if word in months][-1:]
        parts = [*digits, *month] if others.issuperset(set(words) - set(month)) else []
    named = [months[part] for part in parts if part in months]
    digits = [part for part in parts if part not in months]
    if len(parts) not in (2, 3) or len(named) > 1 or not all(part.isdecimal() for part in digits):
        raise ValueError(text)
    if len(digits[0]) == 4:
        order = "ymd"
    elif named or len(parts) == 2:
        order = "ymd" if order == "ymd" and len(digits[-1]) < 4 else "dmy"
    roles = [role for role in order if not (role == "m" and named) and not (role == "d" and len(parts) == 2)]
    found = dict(zip(roles, digits, strict=True))
    # A spreadsheet's Jan-24 is a month, but a log's Jan 24 is a day of no year.
    may_be_short = len(parts) == 3 or re.fullmatch(r"[a-z]+-\d\d", text)
    if len(found["y"]) not in ((2, 4) if may_be_short else (4,)):
        raise ValueError(text)
    year = int(found["y"])
    if len(found["y"]) == 2:
        year += 2000 if year < 69 else 1900
    return _ticks(year, named[0] if named else int(found["m"]), int(found.get("d", 1)))


def _may_be_dated(digits: list[str], text: str) -> bool:
    """Loading the names of other languages takes time, so a label such as `pump 12` must not ask for them."""
    if any(len(part) == 4 and "18" <= part < "22" for part in digits):
        return len(digits) <= 3
    return [len(part) for part in digits] in ([2, 2], [1, 2]) and text[0].isdecimal() and text[-1].isdecimal()


def _ticks(year: int, month: int, day: int) -> int:
    try:
        return calendar.timegm(date(year, month, day).timetuple()) * SECOND
    except OverflowError:
        raise ValueError(year) from None


def _reads(cell: str, order: str) -> bool:
    try:
        read_time(cell, order)
    except ValueError:
        return False
    return True


def is_clock(cell: Any) -> bool:
    return isinstance(cell, str) and CLOCK.fullmatch(cell.strip().lower()) is not None


def is_time(cell: Any) -> bool:
    """Whether it is a date or a time of day in words or signs. 20240131 and 2024.01 count as numbers."""
    if not isinstance(cell, str) or not DIGIT.search(cell):
        return False
    if is_number(cell) and not re.search("[a-df-z]", cell, re.IGNORECASE):
        return False
    return is_clock(cell) or any(_reads(cell, order) for order in ORDERS)


def are_dotted_clocks(texts: Collection[str]) -> bool:
    """18.00.00 is a clock, and 18.03.24 may be a date: one cell that is no date settles it."""
    dotted = [text for text in texts if DOTTED_CLOCK.fullmatch(text)]
    return len(dotted) > 0.9 * len(texts) and not all(map(is_time, dotted))


@dataclass(frozen=True)
class TimeStyle:
    """How a column writes its times.

    `form` is "iso", "text", "clock" (a time of day, read as seconds), "packed" (20240131), "count"
    (`ticks` microseconds each, from `origin`) or "number" (kept as it is). `has_offsets` is for
    zones such as +01:00.
    """

    form: str
    zoned: bool = False
    order: str | None = None
    ticks: float = 1
    origin: int = 0
    numbers: NumberStyle | None = None
    has_offsets: bool = False

    def read_all(self, cells: Any) -> tuple[NDArray[Any], dict[int, str]]:
        """datetime64 or floats, and what is wrong with each cell that has no time."""
        if self.numbers is not None:
            times = self._from_numbers(self.numbers.read_all(cells)[0])
        elif isinstance(cells, np.ndarray):
            times = cells
        elif self.form == "clock":
            times = np.array([self._seconds(cell) for cell in cells], np.float64)
        else:
            times = self._from_texts(cells)
        fault = "is not a time like the others of its column"
        return times, dict.fromkeys(np.flatnonzero(np.isnan(times)).tolist(), fault)

    def _from_texts(self, cells: Sequence[Any]) -> NDArray[Any]:
        epoch = EPOCH_UTC if self.zoned else EPOCH
        try:  # A time that differs from its column in having a zone is a TypeError.
            ticks = np.array(
                [(datetime.fromisoformat(cell) - epoch) // MICROSECOND for cell in cells], np.int64
            )
        except (TypeError, ValueError):
            ticks = np.array([self._from_text(cell) for cell in cells], np.int64)
        return np.where((ticks >= EARLIEST) & (ticks <= LATEST), ticks, NO_TIME).view("M8[us]")

    def _from_text(self, cell: Any) -> int:
        with suppress(ValueError):
            ticks, zoned = read_time(str(cell), self.order or "dmy")
            is_guess = self.order is None and NUMERIC_DATE.match(str(cell).strip())
            if zoned == self.zoned and not is_guess:
                return ticks
        return NO_TIME

    def _seconds(self, cell: Any) -> float:
        with suppress(ValueError):
            if clock := CLOCK.fullmatch(DOTTED_CLOCK.sub(r"\1:\2:\3", str(cell).strip().lower())):
                return _read_clock(clock)[0] / SECOND
        return np.nan

    def _from_numbers(self, numbers: NDArray[np.float64]) -> NDArray[Any]:
        numbers = np.where(np.abs(numbers) < 1e30, numbers, np.nan)
        if self.form == "number":
            return numbers
        if self.form == "packed":
            return np.array([_unpack(number) for number in numbers.tolist()], "M8[us]")
        ticks = (numbers - self.origin) * self.ticks
        # A spreadsheet's fraction of a day is good to about a millisecond.
        ticks = np.round(ticks, -3 if self.ticks == DAY else 0)
        valid = (ticks > EARLIEST) & (ticks < LATEST)
        return np.where(valid, np.where(valid, ticks, 0).astype("M8[us]"), np.datetime64("NaT", "us"))


def _unpack(number: float) -> datetime | None:
    digits = f"{number:.0f}"
    with suppress(ValueError):
        # Ten digits from 1800000000 are the Unix time of 2027.
        earliest = "1900" if len(digits) == 10 else "1800"
        if number.is_integer() and len(digits) in PACKED and earliest <= digits[:4] <= "2100":
            day, clock = f"{digits[:6]}{digits[6:8] or '01'}", digits[8:] or "00"
            if clock.rstrip("0") == "24":
                return datetime.fromisoformat(day) + timedelta(days=1)
            return datetime.fromisoformat(f"{day}T{clock}")
    return None


def numeric_style(values: NDArray[np.float64], numbers: NumberStyle, is_date: bool) -> TimeStyle:
    """The style of times that are numbers. `is_date` says that the column's name speaks of dates."""
    values = values[np.isfinite(values)]
    middle = float(np.median(values)) if len(values) else 0.0
    may_be_packed = (1e5 if is_date or len(set(values)) > 24 else 1e7) < middle < 1e14
    if may_be_packed and np.mean([_unpack(value) is not None for value in values.tolist()]) > 0.95:
        return TimeStyle("packed", numbers=numbers)
    if is_date and 10_000 < middle < 80_000:
        return TimeStyle("count", ticks=DAY, origin=SPREADSHEET_DAYS_TO_1970, numbers=numbers)
    if unit := epoch_unit(middle, least=1e7 if is_date else 1e8):
        return TimeStyle("count", zoned=True, ticks=unit, numbers=numbers)
    return TimeStyle("number", numbers=numbers)


def text_style(
    cells: Sequence[Any], name: str, order: str | None, later_dates: Callable[[], Iterable[str]]
) -> TimeStyle:
    """The style of times in words or signs. `later_dates` looks past `cells` if they leave the order open."""
    texts = [str(cell).strip() for cell in cells if not is_missing(cell)]
    if are_dotted_clocks(texts) or 2 * sum(map(is_clock, texts)) > len(texts):
        return TimeStyle("clock")
    is_iso = 2 * sum(ISO.fullmatch(text) is not None for text in texts) > len(texts)
    if order is None and not is_iso:
        order = _find_order(texts, name, later_dates)
    zones = [read_time(text, order or "dmy")[1] for text in texts if _reads(text, order or "dmy")]
    if not zones:
        hint = " (see --date-order)" if order else ""
        raise InputError(f"column {name} does not hold times{hint}; give another with --time, or --time none")
    zoned = 2 * sum(zones) > len(zones)
    return TimeStyle(
        "iso" if is_iso else "text", zoned, order, has_offsets=zoned and bool(OFFSET.search(texts[0]))
    )


def _find_order(texts: list[str], name: str, later_dates: Callable[[], Iterable[str]]) -> str | None:
    numeric = [text for text in texts if NUMERIC_DATE.search(text)]
    if not numeric:
        # 31.01.2024 is day first wherever it is written, and other forms show their own order.
        dotted = [text for text in texts if re.match(r"\d\d?\.\d\d?\.", text)]
        return max(ORDERS, key=lambda order: sum(_reads(text, order) for text in dotted)) if dotted else None
    readable = {order: sum(_reads(text, order) for text in numeric) for order in ORDERS}
    orders = [order for order in ORDERS if readable[order] == max(readable.values())]
    evenness = {order: _unevenness(numeric, order) for order in orders}
    orders = [order for order in orders if evenness[order] <= 5 * min(evenness.values())]
    if len(orders) > 1 and "ymd" in orders and "/" in numeric[0]:
        orders.remove("ymd")
    for text in later_dates() if len(orders) > 1 else ():
        orders = [order for order in orders if _reads(text, order)] or orders
        if len(orders) == 1:
            break
    if len(orders) > 1:
        choices = " or ".join(f"--date-order {order}" for order in orders)
        raise InputError(f"the date {numeric[0]!r} in column {name} can be read in two ways: give {choices}")
    return orders[0]


def _unevenness(texts: list[str], order: str) -> float:
    """The longest step over the usual one. Day and month swapped make a leap at each new day or month."""
    steps = np.abs(np.diff([read_time(text, order)[0] for text in texts if _reads(text, order)]))
    steps = steps[steps > 0]
    return float(steps.max() / np.median(steps)) if len(steps) else 1.0
