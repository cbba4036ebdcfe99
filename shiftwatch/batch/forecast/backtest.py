"""Compare the forecast weights on a series' own past, with no look-ahead."""

from dataclasses import dataclass
from math import ceil, isqrt, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.batch.forecast.model import Fit, Past, choose
from shiftwatch.batch.forecast.networks import NETWORK_MODELS
from shiftwatch.batch.forecast.options import WEIGHTS, Options, check_horizon
from shiftwatch.batch.forecast.rounds import Rounds
from shiftwatch.batch.result import Result
from shiftwatch.batch.timing import timing_of
from shiftwatch.data.checks import fraction, whole
from shiftwatch.data.panel import Panel, as_panels
from shiftwatch.errors import InputError
from shiftwatch.parallel import parallel_map
from shiftwatch.stats.cycles import Cycle
from shiftwatch.stats.design import Floats, standardise
from shiftwatch.stats.gaps import held

NAIVE, SEASONAL_NAIVE = "last value", "seasonal naive"
USUAL_REFITS = 50


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """Each weighting's forecasts of `data`, made `horizon` rows before each of `rows`.

    `errors[weights]` is rows x channels: the truth less the forecast. `covered[weights]` is the share of
    true values within their interval at `level`. The baseline `"last value"` repeats the latest row.
    Where there are cycles, `"seasonal naive"` repeats their latest round.
    """

    model: str
    horizon: int
    level: float
    rows: NDArray[np.int64]
    errors: dict[str, Floats]
    covered: dict[str, float]
    data: Panel

    @property
    def losses(self) -> dict[str, Floats]:
        """Each row's squared error. Every channel counts alike, and `expanding` averages 1."""
        seen = ~np.isnan(self.errors["expanding"])
        usual = _root_mean_square(self.errors["expanding"])
        is_exact = usual <= 1e-12 * standardise(self.data.values).scale
        usual[is_exact] = np.inf  # such a channel has nothing to compare
        per_row = max(seen[:, np.isfinite(usual)].sum(), 1) / len(seen)
        return {
            name: np.nansum((errors / usual) ** 2, axis=1) / per_row for name, errors in self.errors.items()
        }

    @property
    def best(self) -> str:
        """The weights with the least squared error."""
        losses = self.losses
        return min(WEIGHTS, key=lambda name: losses[name].mean())

    def records(self) -> list[dict[str, Any]]:
        """One for each weighting, best first. `standard_error` is that of its distance from `expanding`."""
        losses = self.losses
        records = [
            {
                "weights": name,
                "relative_mse": float(losses[name].mean()),
                "standard_error": _standard_error(losses[name] - losses["expanding"]),
                "rmse": float(_root_mean_square(errors.reshape(-1, 1))[0]),
                "mae": float(np.nansum(np.abs(errors) / np.count_nonzero(~np.isnan(errors)))),
                "coverage": self.covered.get(name),
            }
            for name, errors in self.errors.items()
        ]
        return sorted(records, key=lambda record: losses[str(record["weights"])].mean())

    def to_frame(self) -> Any:
        """The records, indexed by `weights`."""
        import pandas as pd

        return pd.DataFrame(self.records()).set_index("weights")

    def __repr__(self) -> str:
        return f"Backtest(model={self.model!r}, forecasts={len(self.rows)}, best={self.best!r})"


def backtest(
    X: Any,
    y: Any = None,
    horizon: int = 1,
    *,
    model: str = "auto",
    level: float = 0.95,
    start: int | None = None,
    origins: int = 500,
    refit_every: int | None = None,
    order: int | None = None,
    factors: int | str | None = None,
    window: int = 100,
    history: int = 10_000,
    transform: str | None = None,
    period: Any = None,
    timezone: Any = None,
) -> Backtest:
    """Forecast `horizon` rows ahead from many past rows, under every weighting, and score the results.

    Parameters
    ----------
    start
        The number of rows that the first forecast sees. By default half of them.
    origins
        The most forecasts to make. They are spread evenly over the rows that have a value to score.
    refit_every
        The changes, lags and factors are found afresh every so many forecasts; by default 50 times in all.
        The coefficients always are. With 1, each forecast is that of `forecast` on the rows before it.

    The other parameters are those of `forecast`.
    """
    if isinstance(model, str) and model in NETWORK_MODELS:
        raise InputError(f"model {model} has no backtest: use model factor-var")
    data, target = as_panels(X, y)
    options = Options(model, order, factors, window, history, transform, period, timezone)
    options = options.settled(data, target)
    level = fraction("level", level)
    horizon, truth = check_horizon(horizon, len(data.names)), data if target is None else target
    needed = options.rows_needed(len(data.names), 0 if target is None else len(target.names))
    seen = _origins(truth.values, horizon, needed, start, whole("origins", origins, 1))
    every = ceil(len(seen) / USUAL_REFITS) if refit_every is None else whole("refit_every", refit_every, 1)

    times = data.times if truth.times is None else truth.times
    timing = timing_of(times, len(data), options.period, options.timezone)
    whole_past = Past(data.values, None if target is None else target.values, timing)
    latest = held(truth.values)

    def forecasts_from(counts: list[int]) -> tuple[list[Floats], Floats, bool]:
        """From each of these numbers of rows: weightings x (value, lower, upper) x channels, and the
        seasonal naive forecast. Then whether any channel has a cycle."""
        bands, chosen_at = [], max(counts[0] - options.history, 0)
        structure, found = choose(whole_past.span(chosen_at, counts[0]), options, None)
        for count in counts:
            first, clock = max(count - options.history, 0), timing.clock[count : count + horizon]
            given = whole_past.span(first, count), options, structure, found.after(first - chosen_at)
            fit = Fit(*given, "auto")
            plain = Fit(*given, "expanding") if any(structure.seasons) else fit
            outlooks = (
                (plain if name == "expanding" else fit).outlook(name, clock, level) for name in WEIGHTS
            )
            bands.append(np.array([[o.values[-1], o.lower[-1], o.upper[-1]] for o in outlooks]))
        own = structure.seasons[-latest.shape[1] :]
        cycles = [next((cycle for cycle in one.cycles if cycle.in_level), None) for one in own]
        sources = [_a_round_before(timing.clock, np.array(counts), horizon, cycle) for cycle in cycles]
        return bands, np.take_along_axis(latest, np.transpose(sources), axis=0), any(cycles)

    blocks = [seen[i : i + every].tolist() for i in range(0, len(seen), every)]
    parts, repeated, is_seasonal = zip(*parallel_map(forecasts_from, blocks, "Backtest"), strict=True)
    bands = np.concatenate(parts)
    values, lower, upper = bands.transpose(2, 1, 0, 3)  # each is weightings x forecasts x channels
    rows = seen + horizon - 1
    actual = np.where(np.isnan(lower[0]), np.nan, truth.values[rows])
    if np.isnan(actual).all():
        raise InputError("too few rows are complete to make any forecast: drop the columns with most gaps")
    inside = ((lower <= actual) & (actual <= upper)).sum(axis=(1, 2)) / np.count_nonzero(~np.isnan(actual))
    errors = dict(zip(WEIGHTS, actual - values, strict=True))
    errors[NAIVE] = actual - latest[seen - 1]
    if any(is_seasonal):
        errors[SEASONAL_NAIVE] = actual - np.concatenate(repeated)
    covered = dict(zip(WEIGHTS, inside.tolist(), strict=True))
    return Backtest(
        options.model, horizon, level, rows, errors, covered, Panel(truth.values, truth.names, times)
    )


def _origins(truth: Floats, horizon: int, needed: int, start: int | None, most: int) -> NDArray[np.int64]:
    """How many rows each forecast sees."""
    last = len(truth) - horizon
    if last < needed:
        raise InputError(f"a backtest at this horizon needs {needed + horizon:,} rows, not {len(truth):,}")
    start = min(max(len(truth) // 2, needed), last) if start is None else whole("start", start, needed, last)
    counts = start + np.flatnonzero(~np.isnan(truth[start + horizon - 1 :]).all(axis=1))
    if not len(counts):
        raise InputError(f"there is no value to score after row {start:,}: give an earlier start")
    return counts[np.linspace(0, len(counts) - 1, min(most, len(counts))).round().astype(np.int64)]


def _a_round_before(
    clock: Floats, counts: NDArray[np.int64], horizon: int, cycle: Cycle | None
) -> NDArray[np.int64]:
    """The latest of so many rows that is at the phase of the row to forecast; without a cycle, the last."""
    if cycle is None:
        return counts - 1
    rows = Rounds(clock, cycle.period).latest(clock[counts + horizon - 1], counts - 1)
    return np.where(rows < 0, counts - 1, rows)


def _root_mean_square(errors: Floats) -> Floats:
    size = np.abs(np.nan_to_num(errors)).max(axis=0) + 1e-300
    return size * np.sqrt(
        np.nansum((errors / size) ** 2, axis=0) / np.maximum((~np.isnan(errors)).sum(axis=0), 1)
    )


def _standard_error(differences: Floats) -> float | None:
    """Of their mean, from the means of consecutive batches, since neighbouring errors are alike."""
    means = [batch.mean() for batch in np.array_split(differences, isqrt(len(differences)))]
    return float(np.std(means, ddof=1) / sqrt(len(means))) if len(means) > 1 else None
