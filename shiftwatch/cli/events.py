"""Events and forecasts, printed one by one as they come."""

from collections.abc import Mapping
from typing import Any

from shiftwatch.cli.output import Output
from shiftwatch.report.wording import printable, readable, severity_text
from shiftwatch.stream.events import Event

NAMED = 3


class EventPrinter:
    """JSON Lines, or a table whose columns are sized by its first line, as later ones are not yet known."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._widths: dict[str, int] = {}
        self._newest_regimes: dict[str | None, int] = {}
        self._incidents: dict[str | None, Event] = {}

    def print(self, record: Mapping[str, Any]) -> None:
        if self._output.as_json:
            self._output.json(record)
        elif record["kind"] == "forecast":
            self._output.line(printable(_forecast_line(record)))
        else:
            cells = _cells(event := Event.from_dict(record))
            cells["what changed"] += self._outcome(event)
            if not self._widths:
                least = {"event": 7, "row": 6, "change at row": 22}
                self._widths = {name: max(len(name), len(cells[name]), least.get(name, 0)) for name in cells}
                self._row({name: name for name in cells})
            self._row(cells)

    def _outcome(self, event: Event) -> str:
        if event.kind == "alarm" and event.incident not in (None, event.id):
            first = self._incidents.get(event.key)
            return "; same incident" + (f" as row {first.at}" if first and first.id == event.incident else "")
        if event.kind == "alarm":
            self._incidents[event.key] = event
        newest = self._newest_regimes.get(event.key, 0)
        self._newest_regimes[event.key] = max(newest, event.regime or 0)
        if event.until is not None:
            return f"; over at row {event.until}"
        return (
            "" if event.regime is None else f"; {'back to ' * (event.regime <= newest)}regime {event.regime}"
        )

    def _row(self, cells: Mapping[str, str]) -> None:
        padded = (
            text.rjust(self._widths[name])
            if name in ("row", "severity")
            else text.ljust(self._widths.get(name, 0))
            for name, text in cells.items()
        )
        self._output.line(printable("  ".join(padded).rstrip()))


def _cells(event: Event) -> dict[str, str]:
    cells = {"event": event.kind}
    if event.key is not None:
        cells["key"] = event.key
    cells["row"] = str(event.at)
    first, last = event.interval
    is_refined = event.kind == "refined"
    cells["change at row"] = f"{event.change} ({first} to {last})" if is_refined else f"about {event.change}"
    if event.change_time is not None:
        cells["change at time"] = readable(event.change_time)
    return cells | {
        "severity": severity_text(event.severity),
        "what changed": f"{event.aspect}: {_channels(event)}",
    }


def _channels(event: Event) -> str:
    parts = [str(name) for name in event.channels[:NAMED]]
    if event.terms:
        parts = [f"{name} on {term}" for name, term in zip(parts, event.terms, strict=False)]
    if event.kind == "refined":
        for at, (before, after) in enumerate(zip(event.before[:NAMED], event.after, strict=False)):
            if before is not None and after is not None:
                parts[at] += f" {readable(before)} -> {readable(after)}"
    return _some(parts, len(event.channels))


def _forecast_line(step: Mapping[str, Any]) -> str:
    parts = [
        f"{name} {readable(value)} ({readable(step['lower'][name])} to {readable(step['upper'][name])})"
        for name, value in list(step["values"].items())[:NAMED]
    ]
    feed = f" of {step['key']}" if "key" in step else ""
    return f"forecast for row {step['at'] + step['step']}{feed}: {_some(parts, len(step['values']))}"


def _some(parts: list[str], count: int) -> str:
    return ", ".join(parts) + (f" and {count - len(parts):,} more" if count > len(parts) else "")
