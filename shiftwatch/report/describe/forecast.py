"""The pictures of a forecast and of a backtest."""

from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from shiftwatch.report.condense import MOST_CHANNELS, Buckets, channels_note, clock_of, drawable
from shiftwatch.report.describe.tables import sentences, table_of
from shiftwatch.report.picture import COLOURS, SERIES, Curve, Mark, Picture, Section, Strip, Timeline
from shiftwatch.report.wording import chosen, counted, named, readable, told_apart

if TYPE_CHECKING:
    from shiftwatch.batch.forecast.backtest import Backtest
    from shiftwatch.batch.forecast.result import Forecast

FEWEST_ROWS_IN_VIEW = 60
PAST_PER_STEP = 5


def describe_forecast(result: "Forecast") -> Picture:
    data, (horizon, width) = result.data, result.values.shape
    names, first = data.names[:MOST_CHANNELS], result.at + 1 - len(data)
    past = Buckets(np.arange(first, result.at + 2), len(names) + 1, [result.at])
    ahead = Buckets(result.at + 1 + np.arange(horizon + 1), 4 * len(names))
    marks = [Mark(change) for change in result.changes]
    everywhere, band = list(range(len(marks))), f"{readable(100 * result.level)}% band"
    histories = [past.curve(data.values[:, j]) for j in range(len(names))]
    strips = []
    for j, name in enumerate(names):
        values, lower, upper = (
            drawable(part[ahead.starts, j]) for part in (result.values, result.lower, result.upper)
        )
        fan = Curve(ahead.first_rows, lower, upper, COLOURS["band"], band, band=True)
        line = Curve(ahead.first_rows, values, None, COLOURS["forecast"], "forecast")
        strips.append(Strip(named(name), [histories[j], fan, line], everywhere))

    clock = past.clock(data.times)
    if data.times is not None and (times := result.times) is not None:
        rows = np.concatenate([past.first_rows, ahead.first_rows])
        clock = clock_of(rows, np.concatenate([data.times[past.starts], times[ahead.starts]]))
    last = result.at + horizon
    view = max(result.at - max(PAST_PER_STEP * horizon, FEWEST_ROWS_IN_VIEW), first), last
    outlook = Section(
        "Forecasts",
        sentences(channels_note(width), past.note()),
        Timeline(strips, (first, last), marks, clock, view),
        table=table_of(_steps(result), horizon * width, ("Step", "Forecast", "Lower", "Upper")),
    )

    weights = past.peaks(result.weights, colour=COLOURS["weight"])
    share = Curve(weights.rows, np.zeros(len(weights.rows)), 100 * weights.low, weights.colour, band=True)
    line = Curve(weights.rows, 100 * weights.low, None, weights.colour)
    weighted = [
        Strip(strips[0].name, histories[:1], everywhere),
        Strip("weight of each row in the fit, %", [share, line], everywhere, pinned=True),
    ]
    blend = ", ".join(f"{part:.0%} {name}" for name, part in result.blend.items() if part >= 0.005)
    note = f"The weights are {blend}." + (
        f" They allow for {counted(len(marks), 'change')}." if marks else ""
    )
    settings = chosen(result.settings | {"monthly": None})
    return Picture(
        f"Forecast of {counted(horizon, 'row')} after row {result.at:,}",
        sentences(f"Model {result.model}{f' ({settings})' if settings else ''}.", *result.notes),
        [outlook, Section("Weights", note, Timeline(weighted, (first, result.at), marks, clock))],
    )


def _steps(result: "Forecast") -> Iterator[dict[str, str]]:
    times = result.times
    for step, j in np.ndindex(result.values.shape):
        cells = told_apart(*(float(part[step, j]) for part in (result.values, result.lower, result.upper)))
        yield {
            "Step": f"{step + 1:,}",
            "Time": "" if times is None else readable(times[step]),
            "Channel": named(result.names[j]),
            **dict(zip(("Forecast", "Lower", "Upper"), cells, strict=True)),
        }


def describe_backtest(result: "Backtest") -> Picture:
    data, losses, records = result.data, result.losses, result.records()
    names = data.names[:MOST_CHANNELS]
    buckets = Buckets(np.arange(len(data) + 1), len(names) + 1)
    strips = [Strip(named(name), [buckets.curve(data.values[:, j])]) for j, name in enumerate(names)]
    scored, gains = Buckets(np.arange(len(result.rows) + 1), len(losses)).starts, []
    for name, colour in zip([name for name in losses if name in result.covered], cycle(SERIES[::-1])):
        saved = 100 * np.cumsum(losses["expanding"] - losses[name]) / len(result.rows)
        gains.append(
            Curve(result.rows[scored].astype(np.float64), drawable(saved[scored]), None, colour, name)
        )
    strips.append(Strip("squared error saved so far against expanding, % of its total", gains, pinned=True))
    view = max(min(int(result.rows[0]), len(data) - FEWEST_ROWS_IN_VIEW), 0), len(data) - 1
    timeline = Timeline(strips, (0, len(data) - 1), [], buckets.clock(data.times), view)

    covered = f"Within the {readable(100 * result.level)}% band"
    lines = [
        {
            "Weights": record["weights"],
            "Squared error (expanding = 1)": f"{record['relative_mse']:.3f}",
            "Standard error": "-" if record["standard_error"] is None else f"{record['standard_error']:.3f}",
            "RMSE": readable(record["rmse"]),
            "MAE": readable(record["mae"]),
            covered: "-" if record["coverage"] is None else f"{record['coverage']:.1%}",
        }
        for record in records
    ]
    note = sentences(
        "Where a line rises, those weights forecast better than a fit to all rows (expanding).",
        channels_note(len(data.names)),
        buckets.note(),
    )
    best = next(record for record in records if record["weights"] == result.best)
    is_close = 0 < 1 - best["relative_mse"] < 2 * (best["standard_error"] or np.inf)
    doubt = (
        ", though within two standard errors of expanding" if is_close and result.best != "expanding" else ""
    )
    return Picture(
        f"Backtest of {counted(len(result.rows), 'forecast')}",
        f"Model {result.model}, {counted(result.horizon, 'row')} ahead, on rows {result.rows[0]:,} to "
        f"{result.rows[-1]:,}. Best weights: {result.best}{doubt}.",
        [Section("Weights compared", note, timeline, table=table_of(lines, len(lines), list(lines[0])[1:]))],
    )
