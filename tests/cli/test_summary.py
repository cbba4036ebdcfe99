"""The closing lines of `watch` and its table, from events that are made here."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from shiftwatch.cli.events import EventPrinter
from shiftwatch.cli.output import Output
from shiftwatch.cli.summary import Summary, crowd_lines, learnt_line, noisy_channel_lines
from shiftwatch.connectors.files.cells.times import DAY
from shiftwatch.connectors.files.resume.checkpoint import Checkpoint
from shiftwatch.stream.keyed import Keyed
from tests.report.examples import event


def test_the_rate_of_alarms_is_given_at_each_severity_that_would_lower_it():
    summary = Summary(_span=(0, int(2 * 30.44 * DAY)))
    for row, severity in enumerate([2, 2.5, 2.5, 2.9, 3, 4, 4, 6]):
        summary.add_event(event(row, ("flow",), "alarm", severity=1.0).to_dict())
        summary.add_event(event(row, ("flow",), severity=severity).to_dict())
    assert list(summary.lines(Checkpoint(Keyed({})), is_resumable=False))[1:] == [
        "Over 61 days, these settings gave 4.0 alarms a month.",
        "--min-severity 3 would give 2.0 a month; 5 would give 0.50 a month; 10 would give none.",
    ]


def test_the_channel_that_raised_most_alarms_is_named_with_a_flag_for_the_shell():
    side = [event(row, ("side column",), severity=row) for row in np.linspace(1, 3.4, 9)]
    rest = [event(1, ("flow",), severity=1.0), event(2, ("side column", "flow"), severity=1.0)]
    assert list(noisy_channel_lines(side + rest, {"side column", "flow"})) == [
        "side column alone raised 9 of the 11 alarms: --min-severity 'side column=3' would quiet 7 of those."
    ]
    assert list(noisy_channel_lines(side, {"side column"})) == [], "there is no other channel to blame"


def test_keys_that_changed_together_are_one_line():
    changes = [event(400, ("flow",), severity=n).for_key(f"pump-{n}") for n in range(8)]
    assert list(crowd_lines(changes, 10)) == [
        "8 of 10 keys changed together from row 400: level of flow up, "
        "in pump-7, pump-6, pump-5, pump-4, pump-3, pump-2 and 2 more."
    ]


def test_what_was_learnt_adds_up_to_all_channels():
    def own(kind, *periods, usual=1.0):
        return {"kind": kind, "cycles": [{"period": one} for one in periods], "usual": usual, "spread": 1.0}

    habits = [own("steady", "1d", "31537988s")] * 4 + [own("category")] * 3 + [own("angle")] * 2
    habits += [own("price"), own("steady", 24), own("steady", usual=None)]
    monitor = SimpleNamespace(warming_up=False, learnt=dict(enumerate(habits)), channels=range(14))
    assert learnt_line({"": SimpleNamespace(monitor=monitor)}) == (
        "Learnt, of 14 channels: 4 steady with cycles of 1 day and 1 year; 3 categories; 2 angles; 1 price; "
        "1 of other kinds; 3 not yet known."
    )


def test_the_table_gives_severity_and_joins_the_alarms_of_an_incident(capsys):
    printer, first = EventPrinter(Output(as_json=False)), event(100, ("flow",), "alarm", incident="100")
    printer.print(replace(first, severity=2.96).to_dict())
    printer.print(event(110, ("heat",), "alarm", incident="100", severity=12.0).to_dict())
    header, one, other = capsys.readouterr().out.splitlines()
    assert [line[header.index("severity") :].strip() for line in (one, other)] == [
        "2.9  level: flow",
        "12.0  level: heat; same incident as row 104",
    ]
