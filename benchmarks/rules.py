"""What each of the monitor's rules earns: it is switched off alone, on real feeds and on simulated ones.

FOLDER is as for benchmarks.real. A rule whose line is no worse than the first earns nothing.
"""

from dataclasses import asdict
from functools import cache
from pathlib import Path
from unittest.mock import patch

import click
import numpy as np

from benchmarks import real
from benchmarks.feeds import folder_argument, real_feeds
from benchmarks.peers.timed import TimedMonitor
from benchmarks.tables import figure, print_table
from shiftwatch import Monitor
from shiftwatch.kernels.live.tuning import TUNING
from tests.feeds import NOISES, autoregressive

NEVER = 1e9
# Each rule, and the constants that switch it off.
RULES = {
    "A cycle's spread widens limits": {"spread_slack": NEVER},
    "A searched period needs more gain": {"chance_gain": 0},
    "A pause lets a price move further": {"long_pause": NEVER},
    "One outage is no record": {"record_cap": NEVER},
    "A young record is wider": {"young_record": 0},
    "A record is half the other side's": {"other_side": 0},
    "A record is no less than white noise's": {"noise_floor": 0},
    "A spiky channel's usual step is not 0": {"spiky_floor": 0},
    "A record is no less than a sensor's unit": {"unit_floor": 0},
    "Wide margin where the model view hears": {"wide_margin": 1},
    "Wider margin under drift": {"slow_margin": 1},
    "The switch, by sums of scores": {"behaves": NEVER},
    "The switch, by the fit": {"most_inflation": NEVER},
    "The switch as a whole": {"corroboration": 1 / NEVER},
    "An echo is no alarm": {"own_move": -NEVER},
    "A widespread fault passes over mild moves": {"widespread": NEVER},
    "One wild row is capped": {"row_cap": NEVER},
    "A sum's least variance": {"least_variance": 0},
    "A young predictor errs more": {"young_predictor": 0},
    "A predictor misses some dependence": {"missed_dependence": 0},
    "Recent volatility errs": {"volatility_error": 0},
    "A young regime may disown old dependence": {"other_dependence": NEVER},
    "Logarithm for skew": {"skewed": NEVER},
    "Division by recent volatility": {"clustered": NEVER},
}
BUDGET, LONG_ROWS, YOUNG_ROWS, RUNS = 3000, 60_000, 1500, 6
ROWS = np.arange(YOUNG_ROWS)
HABITS = NOISES | {
    "mostly zero": lambda rng, shape: (rng.random(shape) < 0.03) * rng.exponential(size=shape),
    "whole units": lambda rng, shape: np.round(autoregressive(rng.normal(size=shape), 0.98) / 2),
    "rare ones": lambda rng, shape: 1.0 * (rng.random(shape) < 0.1),
    "shared wild rows": lambda rng, shape: rng.normal(size=shape) / np.sqrt(rng.chisquare(2, (shape[0], 1))),
}
# Changes that something else in the feed might hide. Each is in the first channel, at row 1,000.
HARD = (
    lambda z: z[:, :1] + 50 * (((ROWS > 40) & (ROWS < 48)) | (ROWS >= 1000))[:, None],
    lambda z: z[:, :1] + (2 * (ROWS >= 980) + 9 * (ROWS >= 1000))[:, None],
    lambda z: z[:, :1] + (20 * (ROWS // 70 % 2) * (ROWS < 900) + 3 * (ROWS >= 1000))[:, None],
    lambda z: np.exp(
        np.cumsum(0.01 * z[:, :1] * np.abs(z[:, 1:2]) * np.where(ROWS < 1000, 1, 3)[:, None], axis=0)
    ),
    lambda z: autoregressive(z[:, :1], 0.8) + 2.5 * (ROWS >= 1000)[:, None],
)


def alarm_rows(x: np.ndarray, budget: float | None = None) -> list[int]:
    return [event.at for event in Monitor(false_alarm_every=budget).update_many(x) if event.kind == "alarm"]


@cache
def simulated() -> tuple[list[np.ndarray], ...]:
    rng = np.random.default_rng(0)
    long = [make(rng, (LONG_ROWS, 1)) for make in HABITS.values()]
    young = [make(rng, (YOUNG_ROWS, 4 * RUNS)) for make in HABITS.values()]
    hard = [make(rng.normal(size=(YOUNG_ROWS, 2)))[:1060] for make in HARD for _ in range(2 * RUNS)]
    # One fault, after which each of 20 slow channels swings wider and wider.
    faults = [autoregressive(rng.normal(size=(YOUNG_ROWS, 20)), 0.9) * np.maximum(ROWS / 30 - 19, 1)[:, None]]
    return long, young, hard, faults


def line(feeds: list, places: list[list[int]]) -> list[str]:
    long, young, hard, faults = simulated()
    outcome = real.measure(TimedMonitor, feeds, places)
    return [
        str(outcome.incidents),
        str(outcome.others),
        f"{np.mean([trial[:-1] for trial in outcome.trials]):.0%}",
        figure(max(len(alarm_rows(x, BUDGET)) for x in long) * BUDGET / LONG_ROWS),
        str(sum(len(alarm_rows(x)) for x in young)),
        f"{np.mean([max(alarm_rows(x), default=0) >= 1000 for x in hard]):.0%}",
        str(sum(len(alarm_rows(x)) for x in faults)),
    ]


@click.command(help=__doc__)
@folder_argument
def main(folder: Path | None) -> None:
    feeds, rng = (
        [feed for feed in real_feeds(folder) if len(feed.values) > real.LEARNING],
        np.random.default_rng(0),
    )
    places, lines = [real.planting_rows(feed, rng)[::2] for feed in feeds], []
    for name, off in ({"None": {}} | RULES).items():
        with patch.multiple(TUNING, **asdict(TUNING) | off):
            lines.append((name, *line(feeds, places)))
        click.echo(" ".join(lines[-1]), err=True)
    real_columns = ["Incidents", "Other alarms", "Planted caught"]
    simulated_columns = [
        "Worst noise, in budgets",
        "Young feeds' alarms",
        "Hard changes heard",
        "One fault's alarms",
    ]
    print_table(f"{len(feeds)} real feeds", ["Switched off", *real_columns, *simulated_columns], lines)


if __name__ == "__main__":
    main()
