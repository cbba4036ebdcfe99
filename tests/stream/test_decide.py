"""The verdict on one finding, for each reason and at its edges."""

from copy import deepcopy

import pytest

from shiftwatch.kernels.live.plain import BURST
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.stream.decide import SETTLED_ROWS, Alarm, Incident, Reason, decide
from shiftwatch.stream.locate import Finding
from shiftwatch.stream.views.crossings import Crossing

MARGIN, ROW = 2.0, 1000
LATER = ROW + SETTLED_ROWS + 10
MANY = list(range(10, 10 + int(TUNING.widespread)))


def step(channel=0, row=ROW, level=0.0, size=10.0, **others):
    crossing = Crossing(row + 2, 1.5, BURST, channel, 1.0)
    return Finding(crossing, "level", row, (row, row), row + 3, (channel,), (), level, size)._replace(
        **others
    )


def waiting(*findings, **others):
    return Alarm(list(findings), ROW + 100, **others)


def verdict(finding, *pending, incident=None, joint=False):
    """Its reason, and the place of its alarm. Nothing that it is given may change."""
    incident = incident or Incident()
    before = deepcopy(([vars(alarm) for alarm in pending], incident))
    reason, alarm = decide(finding, pending, incident, joint=joint, margin=MARGIN)
    assert ([vars(alarm) for alarm in pending], incident) == before
    return reason, alarm and pending.index(alarm)


def test_a_change_of_its_own_is_new():
    assert verdict(step()) == verdict(step(), joint=True) == (Reason.NEW, None)
    assert verdict(step(1, LATER), waiting(step())) == (Reason.NEW, None)


@pytest.mark.parametrize("side", [-1, 1])
def test_another_channel_joins_an_alarm_for_the_same_row(side):
    pending, apart = (waiting(step(2, ROW - 50)), waiting(step())), int(TUNING.same_row)
    assert verdict(step(1, ROW + side * apart), *pending) == (Reason.JOINS, 1)
    assert verdict(step(1, ROW + side * (apart + 1)), *pending) == (Reason.NEW, None)


def test_everything_joins_a_joint_models_alarm():
    assert verdict(step(1, LATER), waiting(step()), joint=True) == (Reason.JOINS, 0)


@pytest.mark.parametrize(
    ("others", "reason"),
    [
        ({}, Reason.SECOND),
        ({"size": -30.0}, Reason.SECOND),
        ({"own_move": 3 * TUNING.own_move * MARGIN}, Reason.SECOND),
        ({"own_move": TUNING.own_move * MARGIN}, Reason.JOINS),
        ({"size": -10.0}, Reason.JOINS),
        ({"change": ROW + SETTLED_ROWS - 1}, Reason.JOINS),
    ],
    ids=["further", "past the old level", "just large enough", "slight", "back", "too soon"],
)
def test_only_a_plain_second_move_ends_its_channels_wait(others, reason):
    pending = waiting(step(2, ROW - 50)), waiting(step(1), step())
    assert verdict(step(0, LATER, level=10.0, **others), *pending) == (reason, 1)


def test_a_move_that_the_last_change_explains_is_an_echo():
    least = TUNING.own_move * MARGIN
    assert verdict(step(own_move=0.99 * least)) == (Reason.ECHO, None)
    assert verdict(step(own_move=0.99 * least), waiting(step(1))) == (Reason.ECHO, None)
    assert verdict(step(own_move=least)) == (Reason.NEW, None)


def test_more_of_a_widespread_fault_is_a_consequence_until_a_lull():
    lull = int(TUNING.incident_lull)
    assert verdict(step(), incident=Incident("1", ROW + 2 - lull, MANY)) == (Reason.CONSEQUENCE, None)
    assert verdict(step(), incident=Incident("1", ROW + 1 - lull, MANY)) == (Reason.NEW, None)
    assert verdict(step(), incident=Incident("1", ROW, MANY[1:])) == (Reason.NEW, None)


@pytest.mark.parametrize(("told_as", "reason"), [("2", Reason.CONSEQUENCE), (None, Reason.NEW)])
def test_a_waiting_alarm_counts_towards_a_fault_only_if_it_was_told(told_as, reason):
    pending = waiting(step(MANY[0]), id=told_as)
    assert verdict(step(0, LATER), pending, incident=Incident("1", ROW, MANY[1:])) == (reason, None)


def test_consequences_wait_together():
    pending = waiting(step(2, ROW - 50)), waiting(step(1), is_consequence=True)
    assert verdict(step(0, LATER), *pending, incident=Incident("1", ROW, MANY)) == (Reason.CONSEQUENCE, 1)
