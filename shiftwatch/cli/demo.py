"""`shiftwatch demo`: the monitor on a real sensor feed and a real market feed, both from river's wheel."""

import textwrap
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import click

from shiftwatch.cli.options import output_option, report_option, save_report
from shiftwatch.cli.output import Output
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.errors import InputError
from shiftwatch.report.wording import counted

if TYPE_CHECKING:
    from shiftwatch.report.recording import Recording


@dataclass(frozen=True)
class Example:
    key: str
    file: str
    names: tuple[str, ...]
    about: str
    history: str


EXAMPLES = (
    Example(
        "water",
        "datasets/water-flow.csv",
        ("flow",),
        "1. A sensor feed: the flow in a water pipeline, in litres a second, each hour from March to May "
        "2022 (Tecnojest s.r.l.).",
        "To compare: the data's description lists three spells of low flow, from water losses or "
        "maintenance, and one small peak from pumping.",
    ),
    Example(
        "brent",
        "drift/datasets/brent_crude_oil.csv",
        ("Brent",),
        "2. A market feed: the daily price of Brent crude oil from 1987 to 2019 (U.S. Energy Information "
        "Administration). A price's level is in dollars, and a spread of 0.02 is 2% a day.",
        "To compare: Iraq invaded Kuwait in August 1990, the price fell after the attacks of September 2001 "
        "and in the crisis of 2008. Its halving in late 2014 came in steps of the usual size, so it raised "
        "no alarm.",
    ),
)

OPENING = (
    "shiftwatch takes a feed one row at a time, and never looks ahead. It reports each change twice: an "
    "alarm as soon as it is sure, and some rows later a refined event, with the row where the change began, "
    "a 95% interval for that row, the values before and after, and whether it is over. It is told nothing "
    "about these feeds, and learns what is usual for each."
)
CLOSING = (
    "Now try a feed of your own:\n"
    "  shiftwatch watch readings.csv --report readings.html\n"
    "  shiftwatch watch prices.csv --columns Close --min-change 5% --follow"
)


@click.command("demo")
@report_option
@output_option
def command(report: Path | None, output: Output) -> None:
    """Watch a real sensor feed and a real market feed. Nothing is downloaded."""
    from shiftwatch.report.recording import Recording

    recording = Recording("A water pipeline and the price of Brent crude")
    _say(output, OPENING)
    for example in EXAMPLES:
        _say(output, example.about)
        _show(example, recording, output)
    output.text(CLOSING)
    save_report(recording, report)


def _show(example: Example, recording: "Recording", output: Output) -> None:
    from shiftwatch.cli.events import EventPrinter
    from shiftwatch.cli.summary import learnt_line
    from shiftwatch.connectors.files.whole import read_table
    from shiftwatch.stream.events import Event
    from shiftwatch.stream.keyed import Keyed

    panel, _ = read_table(str(_river_file(example.file)), ReadOptions(), tell=lambda _: None)
    keyed = Keyed({})
    keyed.recording = recording
    outcomes = keyed.update_many({example.key: slice(None)}, replace(panel, names=example.names))
    events = [event for event in (*outcomes, *keyed.flush()) if isinstance(event, Event)]
    recording.add(events)
    printer = EventPrinter(output)
    for event in events:
        printer.print((event if output.as_json else replace(event, key=None)).to_dict())
    alarms = sum(event.kind == "alarm" for event in events)
    output.text()
    _say(output, f"{counted(alarms, 'change')} in {counted(len(panel), 'row')}. {learnt_line(keyed.feeds)}")
    _say(output, example.history)


def _say(output: Output, paragraph: str) -> None:
    output.text(textwrap.fill(paragraph, 100, break_on_hyphens=False) + "\n")


def _river_file(name: str) -> Path:
    """Found by its path, because importing `river.drift` takes seconds."""
    spec = find_spec("river")
    path = Path(spec.origin if spec and spec.origin else "").parent / name
    if not path.is_file():
        raise InputError(f"the demo reads {name} from the river package, and this install of it has none")
    return path
