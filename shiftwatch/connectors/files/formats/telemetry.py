"""What monitoring systems export: lines of Influx or Prometheus, and JSON answers that hold series."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from shiftwatch.connectors.records.decode import BadRecord, flatten
from shiftwatch.connectors.records.names import names_a_time
from shiftwatch.connectors.records.roles import as_number, epoch_unit

SERIES = "series"

NAME = r"(?:[^\s,=\\]|\\.)+"
FIELD = re.compile(rf'({NAME})=("(?:[^"\\]|\\.)*"|[^\s,"]+)')
POINT = re.compile(
    rf"(?P<series>{NAME}(?:,{NAME}={NAME})*) (?P<fields>{FIELD.pattern}(?:,{FIELD.pattern})*)"
    r"(?: (?P<time>-?\d+))?\s*"
)
SAMPLE = re.compile(r"(?P<series>[a-zA-Z_:][\w:]*(?:\{.*\})?) (?P<value>\S+)(?: (?P<time>-?[\d.]+))?\s*")
ESCAPED = re.compile(r"\\([ ,=])")
BOOLEANS = {"t": True, "true": True, "f": False, "false": False}
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def line_reader(head: str) -> Callable[[str], dict[str, Any] | ValueError] | None:
    """What reads these lines, if they are in Influx's or Prometheus's own text form."""
    texts = [text for text in head.split("\n", 40)[:-1] if text.strip() and not text.startswith("#")]
    if 2 * sum(bool(POINT.fullmatch(text)) and not text[0].isdigit() for text in texts) > len(texts):
        return _read_point
    is_marked = head.startswith(("# HELP ", "# TYPE "))
    if 2 * sum(bool(SAMPLE.fullmatch(text)) and (is_marked or '="' in text) for text in texts) > len(texts):
        return _read_sample
    return None


def _read_sample(text: str) -> dict[str, Any] | ValueError:
    """`load{host="a"} 0.5 1715558400`."""
    if not (sample := SAMPLE.fullmatch(text)):
        return ValueError("it is not a sample in Prometheus's text form")
    return {name: cell for name, cell in sample.groupdict().items() if cell is not None}


def _read_point(text: str) -> dict[str, Any] | ValueError:
    """`air,room=lab temp=20.9,n=6i 1715558400000000000`, as a row of its series, time and fields."""
    if not (point := POINT.fullmatch(text)):
        return ValueError("it is not a line of the line protocol")
    row: dict[str, Any] = {SERIES: ESCAPED.sub(r"\1", point["series"])}
    if point["time"]:
        row["time"] = int(point["time"])
    for name, cell in FIELD.findall(point["fields"]):
        number = as_number(cell[:-1] if cell[-1] in "iu" else cell)
        value = BOOLEANS.get(cell.lower(), cell) if number is None else number
        row[f"{name} (field)" if name in row else ESCAPED.sub(r"\1", name)] = value
    return row


def series_in(document: Any, depth: int = 0) -> list[dict[str, Any]]:
    """The series in an answer of Prometheus, InfluxDB, Graphite or the like: objects of labels and points."""
    if isinstance(document, dict) and _points_field(document) is not None:
        return [document]
    if depth > 5 or not isinstance(document, dict | list):
        return []
    items = list(document.values()) if isinstance(document, dict) else document
    # A list holds things of one kind, so a long table of rows is not searched through.
    if isinstance(document, list) and not any(series_in(item, depth + 1) for item in items[:3]):
        return []
    return [series for item in items for series in series_in(item, depth + 1)]


def rows_of_series(found: Sequence[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The points of them all. Each series is named by the labels in which it differs from the others."""
    labels = [_labels(series) for series in found]
    fields = dict.fromkeys(name for own in labels for name in own)
    telling = [name for name in fields if len({own.get(name) for own in labels}) > 1]
    for place, (series, own) in enumerate(zip(found, labels, strict=True)):
        pairs = [f"{name.rpartition('.')[2]}={own[name]}" for name in telling if name in own]
        for point in _points(series):
            yield point | {SERIES: ",".join(pairs) or str(place)}


def labelled_points(value: Any) -> list[Any]:
    """The points of a record that is a series, each with its labels; or else the record itself."""
    if not isinstance(value, dict) or _points_field(value) is None:
        return [value]
    labels = _labels(value)
    return [labels | point for point in _points(value)]


def _labels(series: dict[str, Any]) -> dict[str, Any]:
    points = _points_field(series)
    others = {name: value for name, value in series.items() if name != points and not isinstance(value, list)}
    with suppress(BadRecord):
        return {name: value for name, value in flatten(others).items() if isinstance(value, str)}
    return {}


def _points_field(series: dict[str, Any]) -> str | None:
    """The field that holds its timed points, or their times."""
    for name, value in series.items():
        if isinstance(value, list) and value:
            first = value[0]
            if isinstance(first, dict):
                is_timed = any(names_a_time(field) and _is_moment(cell) for field, cell in first.items())
            elif isinstance(first, list):
                is_timed = any(map(_is_moment, first[:2]))
            else:
                is_timed = names_a_time(name.lower().removesuffix("s")) and _is_moment(first)
            if is_timed:
                return name
        elif isinstance(value, dict) and len(value) > 1 and all(map(_is_moment, value)):
            return name
    return None


def _points(series: dict[str, Any]) -> Iterator[dict[str, Any]]:
    points = series[field := _points_field(series) or ""]
    if isinstance(points, dict):
        points = [list(pair) for pair in points.items()]
    if isinstance(points[0], dict):
        return (point for point in points if isinstance(point, dict))
    if isinstance(points[0], list):
        names = series.get("columns")
        if not isinstance(names, list):
            # Graphite gives the value first, and a value may look like a time too.
            is_time_last = "datapoints" in series or not _is_moment(points[0][0])
            names = ["value", "time"] if is_time_last else ["time", "value"]
            names += [f"value {at}" for at in range(2, len(points[0]))]
        return (dict(zip(map(str, names), row, strict=False)) for row in points if isinstance(row, list))
    lists = {
        "time" if name == field else name: cells
        for name, cells in series.items()
        if isinstance(cells, list) and len(cells) == len(points)
    }
    return (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))


def _is_moment(cell: Any) -> bool:
    if isinstance(cell, str) and ISO_DATE.match(cell):
        return True
    return (number := as_number(cell)) is not None and epoch_unit(number) is not None
