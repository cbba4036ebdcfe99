"""The life of a monitor: warm up, watch, confirm a crossing, wait, refine, and begin the next regime."""

from typing import NamedTuple

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.data.times import Stamps, TimeRing
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.rows import advance
from shiftwatch.stream.detect.allowances import adopt_drift, allow_for_swings, excuse_extrapolation
from shiftwatch.stream.detect.engine import Engine, history_depth
from shiftwatch.stream.detect.families import DYNAMICS
from shiftwatch.stream.events import Event
from shiftwatch.stream.models import model_class
from shiftwatch.stream.models.base import Evidence
from shiftwatch.stream.prepare.transforms import Preparation
from shiftwatch.stream.refine.estimate import Account, account_for
from shiftwatch.stream.refine.transients import LONGEST_BLIP, is_over, later_step
from shiftwatch.stream.settings import Settings

WARMUP = 100
LONGEST_FIT_INTERVAL = 16_384
CONFIRMING = 0.9  # the fresh fit has errors of its own
ROWS_TO_REFINE = 32
LONGEST_WAIT = 32
RETURN_ROWS = 4  # the way back from a brief change is part of no regime
MOST_KEPT_SCORES = 1 << 25  # 256 MB, of which a fit makes a few copies
BLOCK_VALUES = 1 << 16  # rows are prepared in blocks that stay in the cache


class Pending(NamedTuple):
    """An alarm that is still to be refined."""

    at: int
    window: int
    score: float


class Detector:
    def __init__(self, settings: Settings, names: tuple[Name, ...]) -> None:
        kind = model_class(settings.model)
        least, most = kind.channel_limits
        if not least <= len(names) - kind.needs_target <= most:
            raise InputError(
                f"model {settings.model!r} watches from {least} to {most:,} channels, "
                f"not {len(names) - kind.needs_target:,}"
            )
        self.settings = settings
        self.model = kind(settings, names)
        if history_depth(settings, self.model.fewest_rows) * self.model.layout.components > MOST_KEPT_SCORES:
            raise InputError(f"the longest of the windows is too long for {len(names):,} channels")
        self.preparation = Preparation(settings, len(names))
        self.engine = self.new_engine()
        self.times: TimeRing | None = None
        self.start = self.preparation.blind_rows  # the regime's first row
        self.fit_stop = 0
        self.pending: Pending | None = None
        warmup = max(WARMUP, 2 * self.model.fewest_rows) if settings.warmup is None else settings.warmup
        self.engine.clock["due"] = self.start + max(warmup, self.model.fewest_rows)
        self.engine.clock["patience"] = self.model.patience

    def new_engine(self) -> Engine:
        depth = history_depth(self.settings, self.model.fewest_rows)
        return Engine(self.settings, self.model.layout, len(self.model.names), depth)

    def time_ring(self) -> TimeRing:
        if self.times is None:
            self.times = TimeRing(self.engine.depth)
        return self.times

    def feed(
        self, values: Floats, target: Floats | None, stamps: Stamps | None, ratios: Floats
    ) -> list[Event]:
        """Take checked rows, and fill `ratios` with the score of each."""
        events: list[Event] = []
        size = max(BLOCK_VALUES // self.model.layout.components, 16)
        row = self.engine.rows
        for first in range(0, len(values), size):
            block = slice(first, first + size)
            if target is None:
                rows = values[block].copy(order="C")
            else:
                rows = np.ascontiguousarray(np.hstack([values[block], target[block]]))
            if missing := self.preparation.apply(rows, row):
                self.engine.clock["missing"] += missing
            while len(rows):
                projected = self.model.joint and self.engine.clock["watching"]
                residuals, regressors = self.model.project(rows) if projected else (rows, rows)
                answer = advance(self.engine.memory, rows, residuals, regressors, ratios[first:])
                taken = abs(answer)
                if stamps is not None:
                    self.time_ring().extend(row, stamps, first, first + taken)
                rows, first, row = rows[taken:], first + taken, row + taken
                if answer < 0:
                    events += self.attend()
                    ratios[first - 1] = self.engine.clock["score"]
        return events

    def attend(self) -> list[Event]:
        """Deal with the row at which the kernel stopped.

        Every path fits and replays, so it does not matter that the model has seen rows beyond this one.
        """
        clock, now = self.engine.clock, self.engine.rows
        if self.pending is not None:
            return [self.refine()]
        if clock["watching"] and clock["score"] >= 1:
            return self._confirm()
        self._fit(now - self._recent_rows())
        return []

    def _recent_rows(self) -> int:
        """These are left out of a fit, since a change may have begun in them."""
        return min(max((self.engine.rows - self.start) // 8, 8), 96)

    def _confirm(self) -> list[Event]:
        """A crossing is an alarm only if it stands under a fresh fit to the rows before its window."""
        arrays, now = self.engine.arrays, self.engine.rows
        score, window = float(self.engine.clock["score"]), int(np.argmax(arrays.ratios))
        length, compared = int(arrays.windows[window]), max(arrays.totals[:, 1].max(), 1.0)
        evidence = self._fit(now - max(length + length // 4 + 4, self._recent_rows()))
        allow_for_swings(self.engine, evidence.scores, window)
        # The moving sums may have had more rows to compare with than are kept.
        needed = min((1 - length / len(evidence.scores)) / max(1 - length / compared, 0.1), 1.0)
        ratios = self.engine.arrays.ratios
        if ratios[window] < CONFIRMING * max(needed, 0.5):
            if ratios.max() < 1:
                return []
            score, window = float(ratios.max()), int(np.argmax(ratios))
        if adopt_drift(self.model, self.engine, evidence, window):
            self._fit(now)
            return []
        if excuse_extrapolation(self.model, self.engine, evidence, window):
            return []
        self.pending = Pending(now - 1, window, score)
        account = account_for(self.model, self.engine, evidence, self.pending.at, window)
        seen = now - account.change
        wait = max(min(seen, LONGEST_WAIT), max(ROWS_TO_REFINE, self.model.fewest_rows) - seen, 8)
        clock = self.engine.clock
        clock["watching"], clock["due"], clock["score"] = 0, now + wait, score
        return [self._event("alarm", self.pending, account)]

    def refine(self, *, ended: bool = False) -> Event:
        """Account for the pending alarm with the rows that have come since, and begin the next regime."""
        assert self.pending is not None
        pending, self.pending = self.pending, None
        first, rows = self._kept()
        residuals, regressors = self.model.replay(rows, self.fit_stop - first)
        scores = self.engine.score(residuals, regressors, first)
        evidence = Evidence(first, rows, residuals, regressors, scores).part(max(self.start - first, 0))
        account = account_for(self.model, self.engine, evidence, pending.at, pending.window)
        # A plain jump knows its own end, and the way back from it is no news.
        is_plain = account.interval[0] == account.interval[1] < pending.at
        later = None if ended or is_plain else later_step(self.engine, evidence, pending.at, pending.window)
        if later is not None:
            before = evidence.part(0, later - evidence.first)
            account = account_for(self.model, self.engine, before, pending.at, pending.window)
            self._resume_regime(account, later)
        elif is_over(self.engine, evidence, account, pending.at):
            self._resume_regime(account, pending.at + 1)
        else:
            self._begin_regime(account)
        return self._event("refined", pending, account)

    def _resume_regime(self, account: Account, stop: int) -> None:
        """A young regime is slow to see a change, so the old one goes on, without the rows of a blip."""
        # A change that took longer to show is too slight to spoil the fit.
        if stop - account.change <= LONGEST_BLIP:
            self.engine.forget(account.change, stop, self.model.joint or account.changed)
        self._fit(stop)

    def _begin_regime(self, account: Account) -> None:
        now, fewest = self.engine.rows, self.model.fewest_rows
        self.start = max(account.change, min(account.interval[1], account.stop - fewest))
        stop = account.stop
        if stop < now and stop - self.start < fewest:  # too brief to be a regime
            self.start, stop = min(stop + RETURN_ROWS, now), now
        changed = account.changed | self.model.joint
        self.engine.restart(self.start, changed, ~(account.changed & (account.aspect == DYNAMICS)))
        if now - self.start >= fewest:
            self._fit(stop)
        else:
            self.engine.clock["due"], self.engine.clock["score"] = self.start + fewest, 0.0

    def _kept(self) -> tuple[int, Floats]:
        """The kept rows that are in some residual's regime, and the number of the first."""
        oldest = self.start if self.model.joint else int(self.engine.arrays.channels["since"].min())
        first = max(oldest, self.engine.rows - self.engine.depth, self.preparation.blind_rows)
        return first, self.engine.kept(first)

    def _fit(self, stop: int) -> Evidence:
        """Fit to the kept rows before `stop`, and rebuild the moving sums up to the present row."""
        now = self.engine.rows
        first, rows = self._kept()
        self.fit_stop = stop = min(max(stop, max(first, self.start) + self.model.fewest_rows), now)
        self.model.fit(rows[: stop - first])
        if self.model.layout is not self.engine.layout:
            old, self.engine = self.engine, self.new_engine()
            self.engine.arrays.clock[:], self.engine.arrays.history[:] = old.arrays.clock, old.arrays.history
        residuals, regressors = self.model.replay(rows, stop - first)
        scores = self.engine.fit(residuals, regressors, first, stop, self.model.own_order)
        evidence = Evidence(first, rows, residuals, regressors, scores).part(max(self.start - first, 0))
        self.engine.refill(evidence.scores)
        clock = self.engine.clock
        clock["watching"], clock["due"] = 1, now + min(7 * (now - self.start), LONGEST_FIT_INTERVAL)
        return evidence

    def _event(self, kind: str, pending: Pending, account: Account) -> Event:
        at = self.engine.rows - 1
        channels, before, after, terms = zip(*account.moved, strict=True)
        return Event(
            kind=kind,
            id=str(pending.at),
            at=at,
            change=account.change,
            interval=account.interval,
            channels=channels,
            aspect=account.aspect,
            score=round(pending.score, 4),
            before=before,
            after=after,
            time=self.times.at(at) if self.times else None,
            change_time=self.times.at(account.change) if self.times else None,
            terms=terms if terms[0] is not None else None,
        )
