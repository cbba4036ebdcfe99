"""Stage 5: place an alarm's findings again with the rows that have come since."""

import numpy as np

from shiftwatch.kernels.jit import Bools
from shiftwatch.kernels.live.memory import ALONE
from shiftwatch.stream.block import Block
from shiftwatch.stream.decide import Alarm
from shiftwatch.stream.locate import Finding, again_on_values, is_wilder, on_scores, on_values
from shiftwatch.stream.models.base import Evidence, Model
from shiftwatch.stream.models.layout import LEVEL, SPREAD
from shiftwatch.stream.views.crossings import Crossing

JOINT_WINDOW = 32  # rows, of the moving sums that explain a joint model's wider residuals


def refine(block: Block, model: Model, evidence: Evidence, alarm: Alarm) -> list[Finding]:
    """Each of the plain view's, and one for all of the model view's. The first is the alarm's own."""
    plain = [finding for finding in alarm.findings if finding.crossing.is_plain]
    scored = [finding for finding in alarm.findings if not finding.crossing.is_plain]
    found = [_on_values(block, evidence, finding) for finding in plain]
    if model.joint and alarm.first.crossing.is_plain and found[0].aspect == SPREAD:
        # Other coefficients also leave wider residuals, and only the scores can tell which it was.
        window = int(np.abs(block.arrays.windows - JOINT_WINDOW).argmin())
        crossing = Crossing(alarm.first.crossing.at, alarm.first.crossing.score, window)
        return [on_scores(block, model, evidence, crossing, np.ones(block.layout.residuals, bool))]
    if scored:
        members = np.zeros(block.layout.residuals, bool)
        members[[j for finding in scored for j in finding.residuals]] = True
        others = (block.arrays.voices[: len(members)] == ALONE) | model.joint
        found.insert(
            len(found) * alarm.first.crossing.is_plain,
            _on_scores(block, model, evidence, scored[0], members, others),
        )
    return found


def _since(block: Block, finding: Finding) -> int:
    return block.arrays.channels["changed_at"].item(finding.residuals[0])


def _is_wilder(block: Block, evidence: Evidence, finding: Finding) -> bool:
    return is_wilder(evidence, finding, wanders=block.wanders(finding.residuals[0]))


def _on_values(block: Block, evidence: Evidence, first: Finding) -> Finding:
    finding = on_values(evidence, first.crossing, _since(block, first))
    if finding.aspect == LEVEL and _is_wilder(block, evidence, finding):
        return again_on_values(evidence, finding, _since(block, first), SPREAD)
    return finding


def _on_scores(
    block: Block, model: Model, evidence: Evidence, first: Finding, members: Bools, others: Bools
) -> Finding:
    """`others` may be named too. Ranks blur a sharp step, and a brief one is lost among the rows after it."""
    if first.aspect == LEVEL and not first.is_thin:
        brief = again_on_values(evidence, first, _since(block, first), LEVEL)
        if brief.is_over and not _is_wilder(block, evidence, brief):
            return brief
    finding = on_scores(block, model, evidence, first.crossing, members | others)
    if not members[list(finding.residuals)].any():
        finding = on_scores(block, model, evidence, first.crossing, members)
    if finding.aspect == LEVEL and not finding.is_thin:
        sharp = again_on_values(evidence, finding, _since(block, finding), LEVEL)
        if sharp.interval[0] == sharp.interval[1] and not sharp.is_over:
            return sharp
    return finding
