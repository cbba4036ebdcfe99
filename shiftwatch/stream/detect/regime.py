"""The present regime: its model and engine, their fit to the kept rows, and the way into the next one."""

from itertools import compress

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.fitting import LONGEST_FIT_INTERVAL, MATURE_GROWTH
from shiftwatch.kernels.live.memory import REFIT, RELEARN, RERUN
from shiftwatch.stream.detect.engine import Engine, history_depth
from shiftwatch.stream.detect.families import DYNAMICS
from shiftwatch.stream.models import model_class
from shiftwatch.stream.models.base import Evidence
from shiftwatch.stream.prepare.usual import follow_level
from shiftwatch.stream.refine.crossing import Crossing
from shiftwatch.stream.refine.estimate import Estimate
from shiftwatch.stream.refine.reporting import Reporter
from shiftwatch.stream.refine.transients import LONGEST_BLIP
from shiftwatch.stream.settings import Settings

RETURN_ROWS = 4  # the way back from a brief change is part of no regime
MOST_KEPT_SCORES = 1 << 25  # 256 MB, of which a fit makes a few copies


class Regime:
    def __init__(self, settings: Settings, names: tuple[Name, ...]) -> None:
        self.settings, self.kind = settings, model_class(settings.model)
        self._build(names)
        self.start = int(self.engine.clock["transform"] != 0)  # the regime's first row
        self.fit_stop = 0
        self.reporter = Reporter(settings)

    def _build(self, names: tuple[Name, ...]) -> None:
        least, most = self.kind.channel_limits
        if not least <= len(names) - self.kind.needs_target <= most:
            raise InputError(
                f"model {self.settings.model!r} watches from {least} to {most:,} channels, "
                f"not {len(names) - self.kind.needs_target:,}"
            )
        model = self.kind(self.settings, names)
        if history_depth(self.settings, model.fewest_rows) * model.layout.components > MOST_KEPT_SCORES:
            raise InputError(f"the longest of the windows is too long for {len(names):,} channels")
        self.model = model
        self.engine = self.new_engine()

    def new_engine(self, phases: int = 0) -> Engine:
        model, relevance = self.model, self.settings.relevance
        self._engine_layout = model.layout
        layout = model.layout if relevance.aspects is None else model.layout.focused(relevance.wants)
        depth = history_depth(self.settings, model.fewest_rows)
        return Engine(self.settings, layout, len(model.names), depth, joint=model.joint, phases=phases)

    def refit(self, *, whole: bool = False) -> Evidence:
        return self._fit(self.engine.rows - self._recent_rows(), whole=whole)

    def _recent_rows(self) -> int:
        """These are left out of a fit, since a change may have begun in them."""
        return min(max((self.engine.rows - self.start) // 8, 8), 96)

    def _resume_regime(self, estimate: Estimate, stop: int) -> None:
        """A young regime is slow to see a change, so the old one goes on, without the rows of a blip."""
        # A change that took longer to show is too slight to spoil the fit.
        # And where blips are a habit, the fit must learn from them.
        last, self.engine.clock["blip_at"] = self.engine.clock["blip_at"], stop
        if stop - estimate.change <= LONGEST_BLIP and not (last and stop - last < self.engine.depth // 2):
            self.engine.forget(estimate.change, stop, self.model.joint or estimate.changed)
        self.engine.owe(RERUN, estimate.changed)
        self._fit(stop)

    def _begin_regime(self, estimate: Estimate, crossing: Crossing) -> None:
        engine, now, fewest = self.engine, self.engine.rows, self.model.fewest_rows
        self.start = max(estimate.change, min(estimate.interval[1], estimate.stop - fewest), self.start)
        stop = estimate.stop
        if stop < now and stop - self.start < fewest:  # too brief to be a regime
            self.start, stop = min(stop + RETURN_ROWS, now), now
        changed = estimate.changed | self.model.joint
        # Short of a plain jump, a wandering channel follows its new level, and its fit learns from the move.
        refitted = changed & ~(estimate.follows & (engine.arrays.channels["wanders"] != 0)) | self.model.joint
        engine.restart(self.start, refitted, ~(estimate.changed & (estimate.aspect == DYNAMICS)))
        engine.arrays.channels["runs_since"][changed] = (
            self.start if estimate.is_jump else max(self.start, crossing.at)
        )
        follow_level(
            engine, self.start, np.ones(len(self.model.names), bool) if self.model.joint else changed
        )
        engine.rescale_runs(changed)
        if now - self.start >= fewest:
            engine.owe(RERUN, changed)
            self._fit(stop)
        else:  # no channel is watched until then
            engine.owe(RERUN)
            engine.clock["due"], engine.clock["score"] = self.start + fewest, 0.0

    def _kept(self, most: int, *, whole: bool = True) -> tuple[int, Floats]:
        """The latest rows in some residual's regime, or in one that is owed a fit; and the first's number.

        A joint model is replayed from the start of its regime, so it gets all that are kept.
        """
        engine, now = self.engine, self.engine.rows
        if self.model.joint:
            first = max(self.start, now - engine.depth)
        else:
            starts = engine.arrays.channels["since"].tolist()
            if not whole:
                starts = list(compress(starts, engine.arrays.channels["owed"].tolist()))
            first = max(min([*starts, now - self.model.fewest_rows]), now - min(most, engine.depth), 0)
        return first, engine.kept(first)

    def _replay(self, most: int) -> Evidence:
        first, rows = self._kept(most)
        residuals, regressors = self.model.replay(rows, self.fit_stop - first)
        return Evidence(first, rows, residuals, regressors, self.engine.score(residuals, regressors, first))

    def _fit(self, stop: int, *, whole: bool = False) -> Evidence:
        """Fit the channels that are owed it to the kept rows before `stop`, and rebuild their statistics.

        The evidence covers their regimes, or the `whole` of every channel's.
        """
        model, now = self.model, self.engine.rows
        whole = whole or self.engine.measures_laws
        first, rows = self._kept(self.engine.depth, whole=whole)
        self.fit_stop = stop = min(max(stop, max(first, self.start) + model.fewest_rows), now)
        model.fit(rows[: stop - first])
        if model.layout is not self._engine_layout:
            old, self.engine = self.engine, self.new_engine(self.engine.arrays.profiles.shape[1])
            self.engine.adopt(old, np.arange(len(model.names)))
        engine = self.engine
        if model.joint:
            engine.owe(REFIT | RELEARN)
        residuals, regressors = model.replay(rows, stop - first)
        scores = engine.fit(residuals, regressors, first, stop, model.own_order, whole=whole)
        relearns = not model.joint and engine.owed >= RELEARN
        engine.rerun(engine.kept(max(now - engine.depth, 0)) if relearns else residuals)
        age = now - self.start
        engine.clock["watching"] = 1
        engine.clock["due"] = now + min(
            MATURE_GROWTH * age, LONGEST_FIT_INTERVAL, self.reporter.rows_to_next_look(age)
        )
        return Evidence(first, rows, residuals, regressors, scores)
