"""The life of a monitor: warm up, watch, confirm a crossing, wait, refine, and begin the next regime."""

from math import sqrt

import numpy as np

from shiftwatch.data.panel import Name
from shiftwatch.data.times import Stamps
from shiftwatch.kernels.jit import Bools, Floats, Ints
from shiftwatch.kernels.live.memory import AT_ONCE, REFIT, RERUN
from shiftwatch.kernels.live.rows import advance, prepare_rows
from shiftwatch.stream.detect.allowances import adopt_trend, allow_for_swings, excuse_extrapolation
from shiftwatch.stream.detect.regime import Regime
from shiftwatch.stream.events import Event
from shiftwatch.stream.prepare.band import Band
from shiftwatch.stream.prepare.review import Review
from shiftwatch.stream.prepare.timing import moments_of, packed
from shiftwatch.stream.refine.crossing import SUMS, Crossing, run_distance, strongest, suspects, unwhitened
from shiftwatch.stream.refine.estimate import estimate_change
from shiftwatch.stream.refine.transients import end_of_blip, is_noise, later_step
from shiftwatch.stream.settings import NONE, Settings

WARMUP = 100
MATURE_ROWS = 256  # a fit to this many, and to half of those that there are, is fresh enough
CONFIRMING = 0.9  # the fresh fit has errors of its own
EXPLAINED = 0.5  # a review that leaves less of a run's distance has explained it, however far it was
ROWS_TO_REFINE = 32
EXPLAINING_ROWS = 448  # before a window and its look back. More would hardly sharpen an estimate
LONGEST_WAIT = 32
BLOCK_VALUES = 1 << 16  # a joint model's rows are projected in blocks that stay in the cache
PART_ROWS = 4096  # a table is taken in parts, for the same reason and to keep the usual band up to date
NEVER = 1 << 60
NO_TIMES: Ints = np.empty((0, 3), np.int64)


class Detector(Regime):
    def __init__(self, settings: Settings, names: tuple[Name, ...]) -> None:
        super().__init__(settings, names)
        self.pending: Crossing | None = None
        clock = self.engine.clock
        clock["due"], clock["patience"] = self.start + self.warmup, self.model.patience
        clock["review_at"] = min(clock["due"], WARMUP)
        if settings.period not in (None, NONE):  # the warm-up begins when the cycle has been seen twice
            clock["due"], clock["review_at"] = NEVER, self.start + min(2 * self._period_rows(), WARMUP)

    @property
    def warmup(self) -> int:
        fewest = self.model.fewest_rows
        return max(WARMUP, 2 * fewest) if self.settings.warmup is None else max(self.settings.warmup, fewest)

    @property
    def is_blank(self) -> bool:
        """Whether it has one column, which has had no number."""
        return len(self.model.names) == 1 and self.engine.clock["missing"] == self.engine.rows > 0

    def _period_rows(self) -> int:
        return self.settings.period if isinstance(self.settings.period, int) else 10

    def join(self, newcomers: tuple[Name, ...]) -> None:
        """Watch more channels, each after a warm-up of its own. Raises InputError if the model cannot."""
        old, names, width = self.engine, self.model.names, len(self.model.names) - self.kind.needs_target
        self._build(names[:width] + newcomers + names[width:])
        places = np.r_[:width, width + len(newcomers) : len(self.model.names)]
        self.engine.make_room(old.arrays.profiles.shape[1])
        self.engine.adopt(old, places)
        self.reporter.widen(places, len(self.model.names))
        now, channels = self.engine.rows, self.engine.arrays.channels
        self.engine.clock["review_at"] = min(self.engine.clock["review_at"], now + min(self.warmup, WARMUP))
        if not self.model.joint:
            channels["since"][width:], channels["ready_at"][width:] = self.start, now + self.warmup
        if old.clock["watching"] or self.pending:
            due, score = old.clock["due"], old.clock["score"]
            self._fit(self.fit_stop if self.pending else now - self._recent_rows())
            if self.pending:
                self.engine.clock["due"], self.engine.clock["score"] = due, score
                if self.model.joint:  # its residuals are no longer those that crossed
                    self.pending = self.pending._replace(view=SUMS, residuals=())

    def feed(
        self, rows: Floats, stamps: Stamps | None, ratios: Floats, band: Band | None = None
    ) -> list[Event]:
        """Take checked rows, with the response last, and fill `ratios` with the score of each."""
        events: list[Event] = []
        for first in range(0, len(rows), PART_ROWS):
            part, times = slice(first, first + PART_ROWS), NO_TIMES
            if stamps is not None:
                times = packed(Stamps(stamps.numbers[part], stamps.kinds[part]), self.settings.timezone)
            values = rows[part]
            if not (values.flags.c_contiguous and values.flags.writeable):  # or numba would compile again
                values = values.copy()
            events += self._feed_part(values, times, ratios[part], band)
        return events

    def _feed_part(self, rows: Floats, times: Ints, ratios: Floats, band: Band | None) -> list[Event]:
        events: list[Event] = []
        first = 0
        while first < len(rows):
            engine, clock, block = self.engine, self.engine.clock, slice(first, None)
            residuals = regressors = rows
            if self.model.joint and clock["watching"]:
                # The model must not be taken past a row at which it may not be fitted afresh.
                size = min(
                    max(BLOCK_VALUES // engine.layout.components, 16), clock["review_at"] - engine.rows
                )
                block = slice(first, first + max(size, 1))
                residuals, regressors = self.model.project(self._prepared(rows[block], times[block]))
            if band is not None:
                band.before(self)
            answer = advance(engine.memory, rows[block], times[block], residuals, regressors, ratios[first:])
            if band is not None:
                band.add(self, rows[block][: abs(answer)], times[block][: abs(answer)])
            first += abs(answer)
            if answer < 0:
                events += self.attend()
                ratios[first - 1] = self.engine.clock["score"]
        return events

    def _prepared(self, rows: Floats, times: Ints) -> Floats:
        """The next rows as they will be prepared."""
        arrays, rows = self.engine.arrays, rows.copy()
        moments, transform = (
            moments_of(self.engine.clock, times, len(rows)),
            int(self.engine.clock["transform"]),
        )
        prepare_rows(
            self.engine.memory, arrays.columns.copy(), arrays.cycles.copy(), rows, moments, transform
        )
        return rows

    def attend(self) -> list[Event]:
        """Deal with the row at which the kernel stopped."""
        engine, clock, now = self.engine, self.engine.clock, self.engine.rows
        if self.pending is not None:
            return self.refine() if now >= clock["due"] else []
        if clock["watching"] and clock["score"] >= 1:
            return self._confirm()
        # A joint model has been taken past a row that it did not expect to stop at. A fit takes it back.
        if now >= clock["due"] or (self.model.joint and clock["review_at"] == AT_ONCE):
            engine.owe(REFIT)
        if now >= clock["review_at"]:
            self.review()
        if not ((engine.clock["watching"] or now >= engine.clock["due"]) and engine.owed):
            return []
        evidence = self.refit(whole=bool(self.reporter.news.anchors))
        return self.reporter.at_fit(self.model, self.engine, evidence)

    def review(self) -> Review:
        review = Review(self.engine, self.settings, self.model.names)
        review.as_scheduled(has_target=self.kind.needs_target)
        self._take_in(review)
        clock, now = self.engine.clock, self.engine.rows
        if clock["due"] == NEVER:
            if wait := review.rows_to_second_round():
                clock["review_at"] = now + wait
            else:
                self.start, clock["due"] = now, now + self.warmup
                self.engine.arrays.channels["since"] = now
        return review

    def _take_in(self, review: Review) -> None:
        if any(review.revised.tolist()):
            self.engine.owe(RERUN, self.model.joint or review.revised)
        if any((columns := review.renewed).tolist()):
            self.engine.unlearn(np.ones(self.engine.layout.residuals, bool) if self.model.joint else columns)
            self.reporter.unlearn(self.model, self.engine, columns)

    def _confirm(self) -> list[Event]:
        """A crossing counts only if it stands a review, and a fresh fit to the rows before its window."""
        engine, now, crossing = self.engine, self.engine.rows, strongest(self.engine)
        length, distance = engine.arrays.windows.item(crossing.window), run_distance(engine, crossing)
        compared = max(*engine.arrays.totals[:, 1].tolist(), 1.0)
        review = Review(engine, self.settings, self.model.names)
        review.at_crossing(suspects(engine, crossing), has_target=self.kind.needs_target)
        self._take_in(review)
        stop = now - max(length + length // 4 + 4, self._recent_rows())
        if crossing.view == SUMS or self.model.joint:
            engine.owe(REFIT, self._stale(stop))
        # No fit bears on a run, unless the review has changed the values.
        stands = distance > 0 and not any(review.renewed.tolist())
        if stands and engine.owed:
            least = max(CONFIRMING / sqrt(crossing.score), EXPLAINED)
            stands = run_distance(engine, crossing) > least * distance
        if engine.owed:
            evidence = self._fit(stop, whole=True)
        else:
            evidence = self._replay(self._rows_to_explain(crossing) if stands else engine.depth)
        engine = self.engine
        if not stands:
            allow_for_swings(engine, evidence.scores, crossing.window)
            # The moving sums may have had more rows to compare with than are kept.
            needed = min((1 - length / len(evidence.scores)) / max(1 - length / compared, 0.1), 1.0)
            if crossing.view != SUMS or engine.arrays.ratios[crossing.window] < CONFIRMING * max(needed, 0.5):
                crossing = strongest(engine)
                if crossing.score < 1:
                    return []
        if crossing.view == SUMS and engine.run_ratios().max() < 1:
            if adopt_trend(self.model, engine, evidence, crossing.window):
                engine.owe(REFIT)
                self._fit(now)
                return []
            if excuse_extrapolation(self.model, engine, evidence, crossing.window):
                return []
        estimate = estimate_change(self.model, engine, unwhitened(engine, evidence, crossing), crossing)
        seen = now - estimate.change
        wait = max(min(seen, LONGEST_WAIT), max(ROWS_TO_REFINE, self.model.fewest_rows) - seen, 8)
        engine.clock["is_waiting"], engine.clock["due"], engine.clock["score"] = 1, now + wait, crossing.score
        engine.clock["review_at"] = max(engine.clock["review_at"], now + wait + 1)
        events = self.reporter.at_crossing(engine, crossing, estimate)
        self.pending = crossing._replace(is_reported=bool(events))
        return events

    def _stale(self, stop: int) -> Bools | bool:
        """The channels that could now be fitted much better."""
        if self.model.joint:
            return True
        channels = self.engine.arrays.channels
        first = np.maximum(channels["since"], self.engine.rows - self.engine.depth)
        return np.asarray(channels["fit_stop"] - first < np.maximum((stop - first) / 2, MATURE_ROWS))

    def _rows_to_explain(self, crossing: Crossing) -> int:
        return EXPLAINING_ROWS + 4 * self.engine.arrays.windows.item(crossing.window)

    def refine(self, *, ended: bool = False) -> list[Event]:
        """Estimate the pending change with the rows that have come since, and begin the next regime."""
        assert self.pending is not None
        engine, crossing, self.pending = self.engine, self.pending, None
        engine.clock["watching"] = engine.clock["is_waiting"] = 0
        whitened = self._replay(self._rows_to_explain(crossing))
        evidence = unwhitened(engine, whitened, crossing)
        estimate = estimate_change(self.model, engine, evidence, crossing)
        # A plain jump knows its own end, and the way back from it is no news.
        is_plain = estimate.interval[0] == estimate.interval[1] < crossing.at
        later = None if ended or is_plain else later_step(engine, whitened, crossing.at, crossing.window)
        until = None
        if later is None:
            until = end_of_blip(engine, evidence, estimate, crossing)
        else:
            estimate = estimate_change(self.model, engine, evidence.part(0, later - evidence.first), crossing)
        events = self.reporter.at_refinement(
            self.model, engine, evidence, crossing, estimate, until, self.start
        )
        if until is None and not is_noise(engine, estimate):
            engine.drop_peaks()
        else:
            engine.share_floors()
        if later or until:
            self._resume_regime(estimate, later or max(until or 0, crossing.at + 1))
        else:
            self._begin_regime(estimate, crossing)
        return events
