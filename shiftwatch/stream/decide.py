"""Stage 4: is a finding a new alarm, part of one that waits, or the last change once more?"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.stream.locate import LATEST, Finding
from shiftwatch.stream.models.layout import LEVEL

SETTLED_ROWS = max(LATEST.values()) // 3  # of a change, before a second move can be told from it


@dataclass(eq=False)
class Alarm:
    """Findings that wait together to be refined. The first raised it."""

    findings: list[Finding]
    due: int
    id: str | None = None  # once it has been told
    is_consequence: bool = False  # then only a glaring move is told

    @property
    def first(self) -> Finding:
        return self.findings[0]

    @property
    def residuals(self) -> list[int]:
        return list(dict.fromkeys(j for finding in self.findings for j in finding.residuals))


@dataclass
class Incident:
    """The changes of one fault: those with no long lull between them."""

    id: str | None = None  # of its first alarm that was told
    last_at: int = 0  # the row of its latest alarm
    residuals: list[int] = field(default_factory=list)  # the first few that were told

    def is_open(self, row: int) -> bool:
        return self.id is not None and row - self.last_at <= TUNING.incident_lull

    def take_in(self, told: list[Finding]) -> None:
        named = (j for finding in told for j in finding.residuals)
        self.residuals = sorted({*self.residuals, *named})[: int(TUNING.widespread)]


class Reason(Enum):
    NEW = "a change of its own"
    SECOND = "a second move in a channel whose alarm waits, which ends that wait"
    JOINS = "part of an alarm that waits"
    ECHO = "the channel's last change, which is still in the rows that it is compared with"
    CONSEQUENCE = "more of a fault that has been told of many channels, so only a glaring move is told"


class Verdict(NamedTuple):
    reason: Reason
    alarm: Alarm | None = None  # the one that it joins, or whose wait it ends


def decide(
    finding: Finding,
    pending: Sequence[Alarm],
    incident: Incident,
    *,
    joint: bool,
    margin: float,
) -> Verdict:
    """`margin` is the plain view's. A joint model's residuals all change together, so it has one alarm."""
    if joint and pending:
        return Verdict(Reason.JOINS, pending[0])
    least = TUNING.own_move * margin
    for alarm in pending:
        for earlier in alarm.findings:
            if finding.residuals[0] in earlier.residuals:
                return Verdict(
                    Reason.SECOND
                    if len(alarm.residuals) < TUNING.widespread and _is_second_move(earlier, finding, least)
                    else Reason.JOINS,
                    alarm,
                )
    if finding.own_move < least:
        return Verdict(Reason.ECHO)
    for alarm in pending:
        if overlap(alarm.first.interval, finding.interval) and not alarm.is_consequence:
            return Verdict(Reason.JOINS, alarm)
    if incident.is_open(finding.crossing.at):
        moved = {*incident.residuals, *(j for alarm in pending if alarm.id for j in alarm.residuals)}
        if len(moved) >= TUNING.widespread:
            return Verdict(
                Reason.CONSEQUENCE, next((alarm for alarm in pending if alarm.is_consequence), None)
            )
    return Verdict(Reason.NEW)


def overlap(one: tuple[int, int], other: tuple[int, int]) -> bool:
    return max(one[0], other[0]) - min(one[1], other[1]) <= TUNING.same_row


def _is_second_move(first: Finding, second: Finding, least: float) -> bool:
    """The way back is none: refinement tells that as the first one's end."""
    is_back = first.aspect == LEVEL and abs(second.level + second.size - first.level) < TUNING.back * abs(
        second.size
    )
    rows = second.change - first.change
    if is_back or rows < SETTLED_ROWS or second.change <= first.crossing.at:
        return False
    # The first change may have widened the noise, and few rows give only a rough idea of that.
    return second.own_move >= least * (1 + 2 * SETTLED_ROWS / rows)
