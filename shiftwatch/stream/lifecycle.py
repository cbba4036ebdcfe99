"""The life of a monitor. This is the one place that runs the stages, in their order, and keeps their results.

    row -> usual -> views -> locate -> decide -> ALARM -> refine, describe -> REFINED -> filters

The kernel takes rows until one needs attention. A monitor is *warming up* and then *watching*. A channel is
then *calm* or, from its crossing until that is refined, *pending*; the plain view runs in both.
"""

from collections.abc import Mapping
from functools import cached_property
from math import ceil

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Bools
from shiftwatch.kernels.live import memory
from shiftwatch.kernels.live.memory import NEVER
from shiftwatch.kernels.live.plain import FEWEST_MOVES
from shiftwatch.kernels.live.replay import note_told
from shiftwatch.kernels.live.switch import set_voices
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.stream import sightings
from shiftwatch.stream.block import BY_COLUMN, Block, depth_for
from shiftwatch.stream.decide import Alarm, Incident, Reason, decide
from shiftwatch.stream.describe import Change, Describer, by_aspect, summary
from shiftwatch.stream.events import Event
from shiftwatch.stream.filters.regimes import Measure
from shiftwatch.stream.filters.telling import INCIDENT, WRAP, PassedOver, Teller
from shiftwatch.stream.locate import Finding, on_scores, on_values
from shiftwatch.stream.models import model_class
from shiftwatch.stream.models.base import Model
from shiftwatch.stream.models.layout import DYNAMICS, LEVEL
from shiftwatch.stream.refine import refine
from shiftwatch.stream.settings import Settings
from shiftwatch.stream.usual import clock
from shiftwatch.stream.usual.review import Review, has_wrapped, soonest_review
from shiftwatch.stream.views import crossings, fitting

WARMUP = 100
MOST_KEPT_SCORES = 1 << 25  # 256 MB, of which a fit makes a few copies
SHORTEST_WAIT = 8
LOOK_ROWS = 2  # between looks at an alarm that the filters hold


class Lifecycle:
    def __init__(self, settings: Settings, names: tuple[Name, ...]) -> None:
        self.settings = settings
        self.model = self._model_for(names)
        self.block, self.teller = Block(settings, self.model), Teller(settings)
        self.pending: list[Alarm] = []
        self.revisions = 0  # how often kept rows have been prepared again
        blind = int(self.block.clock["transform"] != 0)
        self.block.clock["due"] = self.block.clock["review_at"] = min(blind + self.warmup, WARMUP)

    def _model_for(self, names: tuple[Name, ...]) -> Model:
        kind = model_class(self.settings.model)
        (least, most), count = kind.channel_limits, len(names) - kind.needs_target
        if not least <= count <= most:
            raise InputError(
                f"model {self.settings.model!r} watches from {least} to {most:,} channels, not {count:,}"
            )
        model = kind(self.settings, names)
        if depth_for(self.settings, model) * model.layout.components > MOST_KEPT_SCORES:
            raise InputError(f"the longest of the windows is too long for {len(names):,} channels")
        return model

    @property
    def warmup(self) -> int:
        fewest = self.model.fewest_rows
        return max(WARMUP, 2 * fewest) if self.settings.warmup is None else max(self.settings.warmup, fewest)

    def join(self, newcomers: tuple[Name, ...], twins: Mapping[Name, Name]) -> None:
        """Watch more channels, after a warm-up or with a twin's past. InputError if the model cannot."""
        names, block = self.model.names, self.block
        width = len(names) - self.model.needs_target
        self.model = model = self._model_for(names[:width] + newcomers + names[width:])
        block.change_model(model, np.r_[:width, width + len(newcomers) : len(model.names)])
        block.arrays.columns["has_moved"][width : width + len(newcomers)] = 1
        block.clock["review_at"] = min(block.clock["review_at"], block.rows + min(self.warmup, WARMUP))
        if not model.joint:
            block.arrays.channels["ready_at"][width:] = block.rows + self.warmup + self._declared_rows()
        for j, name in enumerate(newcomers, width):
            if name in twins and twins[name] in names:
                for part, axis in (BY_COLUMN | {"channels": 0, "plain": 0}).items():
                    array = getattr(block.arrays, part).swapaxes(0, axis)
                    array[j] = array[names.index(twins[name])]
                block.arrays.channels["needs_fit"][j] = block.arrays.columns["has_moved"][j] = 1
                if self.settings.every is None:  # its unit is known, so its first few 1s are no news
                    block.arrays.plain[["least_step", "smallest_step", "moves"]][j] = 1, 1, FEWEST_MOVES + 1
        if block.clock["watching"]:
            fitting.fit(block, model, min((alarm.first.change for alarm in self.pending), default=None))
            if model.joint and self.pending:
                self.relocate(self.pending[0])
        self.schedule()

    def relocate(self, alarm: Alarm) -> None:
        """Its residuals are no longer those that crossed."""
        block, crossing = self.block, alarm.first.crossing
        if crossing.is_plain:
            crossing = crossings.Crossing(crossing.at, crossing.score, len(block.arrays.windows) // 2)
        everything = np.ones(block.layout.residuals, bool)
        alarm.findings = [
            on_scores(block, self.model, fitting.evidence_of(block, self.model), crossing, everything)
        ]
        self.mark_pending()

    def attend(self) -> list[Event]:
        """Deal with the row at which the kernel stopped."""
        block, signals = self.block, int(self.block.clock["signals"])
        self._begin_row()
        if signals & memory.PLAIN_CROSSED:
            self._hear_plain_view()
        if signals & memory.MODEL_CROSSED:
            self._hear_model_view()
        if signals & memory.SPIKED:
            self.teller.at_once(
                *sightings.spike(block, self.model, self._describer, measured=self.settings.spikes)
            )
        if signals & memory.WENT_MISSING:
            self.teller.at_once(sightings.silence(block, self.model), 1.0)
        for alarm in self.pending.copy():
            if block.rows >= alarm.due:
                self._conclude(alarm, refine(block, self.model, self._describer.evidence, alarm))
            elif alarm.id is None and not alarm.is_consequence and self._is_look(alarm):
                finding = refine(block, self.model, self._describer.evidence, alarm)[0]
                alarm.id = self.teller.alarm(self._describer.change(finding), alarm.first.crossing.score)
        if block.rows >= block.clock["look_at"]:
            self._look_for_creep()
        self._keep_up()
        return self.teller.events

    def flush(self) -> list[Event]:
        """The feed has ended, so refine what waits."""
        self._begin_row()
        if self.pending:
            for alarm in self.pending.copy():
                self._conclude(alarm, refine(self.block, self.model, self._describer.evidence, alarm))
            self._keep_up()
        return self.teller.events

    def _begin_row(self) -> None:
        self.teller.begin(self.block.rows - 1, self.block.time_of)
        vars(self).pop("_describer", None)

    @cached_property
    def _describer(self) -> Describer:
        return Describer(self.block, self.model, fitting.evidence_of(self.block, self.model))

    # From a crossing to an alarm

    def _hear_plain_view(self) -> None:
        block = self.block
        for crossing in crossings.plain_crossings(block):
            j = crossing.residual
            if not (self.model.joint or block.arrays.plain["is_pending"].item(j)) and has_wrapped(
                block, self.model.names, j
            ):
                block.arrays.columns["reviewed_at"][j], block.arrays.columns["has_moved"][j] = 0, 1
                block.clock["review_at"] = block.rows
                self._pass_over(j, WRAP)
                continue
            waiting = [f.change for alarm in self.pending for f in alarm.findings if j in f.residuals]
            since = max(waiting, default=block.arrays.channels["changed_at"].item(j))
            self._hear(on_values(self._describer.evidence, crossing, since))
            note_told(block.memory, j)

    def _hear_model_view(self) -> None:
        block = self.block
        crossing, heard = crossings.model_crossing(block), crossings.heard_by_model(block)
        block.arrays.ratios[:] = block.clock["long_due"] = 0
        # If channels went pending at this row, the next evaluation will tell whether the others cross too.
        if heard.any() and not any(
            f.crossing.at == crossing.at for alarm in self.pending for f in alarm.findings
        ):
            self._hear(on_scores(block, self.model, self._describer.evidence, crossing, heard))

    def _hear(self, finding: Finding) -> None:
        block, teller, now = self.block, self.teller, self.block.rows
        margin, joint = float(block.clock["margin"]), self.model.joint
        incident = (
            teller.incident if block.clock["has_plain"] else Incident()
        )  # only severity could excuse it
        reason, alarm = decide(finding, self.pending, incident, joint=joint, margin=margin)
        if reason is Reason.ECHO:
            self._pass_over(finding.residuals[0], INCIDENT)
            return
        if alarm is not None and reason is Reason.SECOND:
            self._end_wait(alarm, finding)
            alarm = None
        if alarm is None:
            seen, usual = now - finding.change, int(TUNING.wait)
            wait = max(min(seen, usual), max(usual, self.model.fewest_rows) - seen, SHORTEST_WAIT)
            self.pending.append(
                alarm := Alarm(
                    [],
                    now + (int(TUNING.consequence_wait) if reason is Reason.CONSEQUENCE else wait),
                    None,
                    reason is Reason.CONSEQUENCE,
                )
            )
        # The scores may yet name other channels, so a finding on those does not stand for a plain one.
        known = {
            j for f in alarm.findings if f.crossing.is_plain >= finding.crossing.is_plain for j in f.residuals
        }
        if not set(finding.residuals) <= known:
            alarm.findings.append(finding)
            self.mark_pending()
        if alarm.id is None and reason is not Reason.JOINS:
            change = self._describer.change(finding)
            if change.severity >= TUNING.glaring or not alarm.is_consequence:
                alarm.id = teller.alarm(change, finding.crossing.score)

    def _pass_over(self, residual: int, reason: str) -> None:
        self.teller.note(PassedOver(self.block.rows - 1, reason, (self.model.name_of(residual),)))

    def _end_wait(self, alarm: Alarm, second: Finding) -> None:
        """Refine it on the rows before a second move."""
        evidence = self._describer.evidence
        if alarm.first.crossing.is_plain and all(f.crossing.at < second.change for f in alarm.findings):
            alarm.findings = [finding for finding in alarm.findings if finding.crossing.is_plain]
            found = refine(self.block, self.model, evidence.part(0, second.change - evidence.first), alarm)
        else:
            found = [f._replace(stop=max(second.change, f.crossing.at + 1)) for f in alarm.findings]
        self._conclude(alarm, found)

    def mark_pending(self) -> None:
        """Mute the model view of the channels whose alarms wait, and put off their fits."""
        block, plain = self.block, self.block.arrays.plain
        waiting = [j for alarm in self.pending for j in alarm.residuals]
        if self.model.joint and waiting:
            waiting = list(range(len(plain)))
        for j in waiting:
            if not plain["is_pending"].item(j):
                plain["severity"][j] = crossings.present_severity(block, j)
        plain["is_pending"] = 0
        plain["is_pending"][waiting], block.arrays.channels["needs_fit"][waiting] = 1, 0
        block.clock["held_score"] = max((alarm.first.crossing.score for alarm in self.pending), default=0.0)
        set_voices(block.memory)

    def _is_look(self, alarm: Alarm) -> bool:
        since = self.block.rows - 1 - alarm.first.crossing.at
        return bool(self.teller.news) and since > 0 and since % LOOK_ROWS == 0

    # From an alarm to its refined event

    def _conclude(self, alarm: Alarm, findings: list[Finding]) -> None:
        """Tell each change or pass over it, and only then start afresh what it names."""
        teller, changes = self.teller, [self._most_wanted(finding) for finding in findings]
        if alarm.is_consequence:
            changes.sort(key=lambda change: -change.severity)
        elif self.model.joint:
            changes = [change for change in changes if change.aspect == changes[0].aspect]
        for place, change in enumerate(by_aspect(changes)):
            told_as = None if place else alarm.id
            if alarm.is_consequence and told_as is None and change.severity < TUNING.glaring:
                teller.pass_over(change, INCIDENT)
            elif teller.conclude(change, alarm.first.crossing.score, told_as, self._measure(change)):
                teller.incident.take_in([finding for finding in findings if finding.aspect == change.aspect])
        self.pending.remove(alarm)
        for finding in findings:
            self._start_afresh(self._with_the_rest(finding) if finding.is_thin else finding)
        self.mark_pending()

    def _with_the_rest(self, thin: Finding) -> Finding:
        """Channels that moved too little to be named would soon ring for the same change."""
        is_heard = self.block.arrays.voices[: self.block.layout.residuals] == memory.ALONE
        rest = [j for j in np.flatnonzero(is_heard).tolist() if j not in thin.residuals]
        if rest:
            self.teller.note(PassedOver(thin.change, INCIDENT, tuple(map(self.model.name_of, rest))))
        return thin._replace(residuals=(*thin.residuals, *rest))

    def _most_wanted(self, finding: Finding) -> Change:
        """As it was found; or by another aspect that plainly changed too, if the filters want only that."""
        news, change = self.teller.news, self._describer.change(finding)
        if (
            news.relevance
            and not news.told(change)
            and news.told(other := self._describer.alongside(finding, change))
        ):
            news.settle(change, [])
            return other
        return change

    def _measure(self, change: Change) -> Measure:
        """The level after this change of any channel that has a plain one, for telling regimes apart."""
        block, model, evidence = self.block, self.model, self._describer.evidence
        rows = evidence.rows[change.change - evidence.first :][: change.seen]

        def measure(aspect: str, channel: Name) -> float | None:
            if (
                model.joint
                or aspect != LEVEL
                or channel not in model.names
                or block.wanders(j := model.names.index(channel))
            ):
                return None
            level = summary(rows[:, j]).level
            return level if level == level else None

        return measure

    def _start_afresh(self, finding: Finding) -> None:
        block, model, now = self.block, self.model, self.block.rows
        residuals = list(range(block.layout.residuals) if model.joint else finding.residuals)
        columns = list(range(len(model.names))) if model.joint else residuals
        if finding.is_over:
            fitting.set_aside(block, residuals, columns, finding.change, finding.stop)
        else:
            start = max(finding.change, min(finding.interval[1], now - model.fewest_rows))
            start = max(min(start, now - model.fewest_rows), 0) if model.joint else start
            fitting.restart(block, residuals, start, same_dynamics=finding.aspect != DYNAMICS)
        for j in finding.residuals:
            note_told(block.memory, j)
        block.arrays.columns["has_moved"][columns] = 1
        block.clock["review_at"] = min(block.clock["review_at"], soonest_review(block))

    def _look_for_creep(self) -> None:
        """A ramp that the fit follows crosses no limit, so anchored levels are looked at now and then."""
        block, news = self.block, self.teller.news
        change = sightings.creep(block, self.model, self._describer, news.anchors)
        if moves := news.told(change, so_far=True):
            self.teller.conclude(change._replace(moves=moves), 1.0, None, self._measure(change))
        block.clock["look_at"] = NEVER

    # Between changes

    def _keep_up(self) -> None:
        block, now = self.block, self.block.rows
        is_reviewed = now >= block.clock["review_at"] and not (self.model.joint and self.pending)
        budget = float(block.clock["budget"])
        if is_reviewed:
            self.review()
        if not block.clock["watching"] and now >= block.clock["ready_at"]:
            self.begin_watching()
        elif block.clock["watching"]:
            if any(block.arrays.channels["needs_fit"].tolist()):
                fitting.fit(block, self.model)
            if block.clock["budget"] != budget:
                fitting.set_budget(block, self.model)
        self.schedule()

    def begin_watching(self, latest: int | None = None) -> None:
        block = self.block
        block.clock["watching"] = 1
        fitting.relearn(block, self.model, np.ones(len(self.model.names), bool))
        fitting.fit(block, self.model, latest)

    def review(self, *, afresh: bool = False) -> None:
        block, model, now = self.block, self.model, self.block.rows
        is_watching, levels = block.clock["watching"], self._anchored_levels()
        review = Review(block, model.names, has_target=model.needs_target)
        revised, reformed = review.run(afresh=afresh)
        if revised.any():
            self.revisions += 1
            self._move_anchors(levels, reformed)
            if is_watching:
                fitting.relearn(block, model, revised)
        if block.clock["ready_at"] == NEVER:
            block.clock["ready_at"] = int(block.clock["transform"] != 0) + self.warmup + self._declared_rows()
        block.clock["reviewed_at"], block.clock["review_at"] = now, now + review.interval
        if now < block.clock["ready_at"]:
            block.clock["review_at"] = min(block.clock["review_at"], block.clock["ready_at"])

    def _declared_rows(self) -> int:
        """Two rounds of a declared cycle come before the warm-up."""
        period, state = clock.declared_period(self.settings), self.block.clock
        is_usable = (
            period is not None and state["step"] and (state["timed"] or isinstance(self.settings.period, int))
        )
        return ceil(2 * (period or 0) / state["step"]) if is_usable else 0

    def _anchored_levels(self) -> dict[Name, float]:
        names = {name for aspect, name, _ in self.teller.news.anchors if aspect == LEVEL}
        rows = self.block.kept(max(self.block.rows - sightings.LATEST_ROWS, 0)) if names else None
        return {
            name: summary(rows[:, j]).level
            for j, name in enumerate(self.model.names)
            if rows is not None and name in names
        }

    def _move_anchors(self, old: dict[Name, float], reformed: Bools) -> None:
        """Another idea of what is usual must not make news."""
        anchors, lost = self.teller.news.anchors, {self.model.names[j] for j in np.flatnonzero(reformed)}
        for name, level in self._anchored_levels().items():
            anchors[LEVEL, name, None] += level - old[name]
        for trait in [trait for trait, anchor in anchors.items() if trait[1] in lost or anchor != anchor]:
            del anchors[trait]

    def schedule(self) -> None:
        block, now = self.block, self.block.rows
        state = block.clock
        if not any(aspect == LEVEL for aspect, _, _ in self.teller.news.anchors):
            state["look_at"] = NEVER
        elif state["look_at"] == NEVER:
            state["look_at"] = now + sightings.rows_to_next_look(block)
        dues = [int(state["look_at"]), *(alarm.due for alarm in self.pending)]
        dues += [] if self.model.joint and self.pending else [int(state["review_at"])]
        dues += [] if state["watching"] else [int(state["ready_at"])]
        if self.teller.news:
            held = (
                alarm.first.crossing.at + 1
                for alarm in self.pending
                if alarm.id is None and not alarm.is_consequence
            )
            dues += [now + LOOK_ROWS - (now - at) % LOOK_ROWS for at in held]
        state["due"] = min(dues)

    def retune(self, settings: Settings, *, has_new_budget: bool) -> None:
        """Take other filters or another budget, and keep all that has been learnt."""
        block, old = self.block, self.teller
        self.settings = block.settings = self.model.settings = settings
        self.teller = teller = Teller(settings)
        teller.regimes, teller.incident, teller.passed_over = old.regimes, old.incident, old.passed_over
        teller.news.anchors = old.news.anchors if settings.min_change is not None else {}
        if has_new_budget and block.clock["step"]:
            clock.set_budget(block)
        if has_new_budget and block.clock["watching"]:
            fitting.set_budget(block, self.model)
        self.schedule()
