"""Detection on real feeds: planted changes and labelled incidents, at equal numbers of other alarms.

FOLDER holds, at any depth, CSV files of NAB with its combined_windows.json, or of ETT. Without it, the
feeds are the few in river's wheel.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from itertools import pairwise
from math import sqrt
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from benchmarks.feeds import RealFeed, folder_argument, real_feeds
from benchmarks.peers.detectors import Adwin, PageHinkley
from benchmarks.peers.scored import HalfSpaceTrees, OverRecord, RollingZ, Scored
from benchmarks.peers.timed import SameHour, Scaled, TimedMonitor
from benchmarks.tables import figure, print_table

LEARNING = 300  # rows whose alarms do not count, and which give river's detectors their units
RECENT = 200  # rows that set the size of a planted change
HORIZON = 60  # rows in which to catch it, and in which further alarms are grouped with the first
PLANTINGS, TUNING_STEPS = 8, 10

# Each takes the next rows, and the median and the spread of the recent ones.
CHANGES = {
    "Step of 3": lambda x, level, spread: x + 3 * spread,
    "Ramp to 6": lambda x, level, spread: x + 6 * spread * np.linspace(0, 1, len(x)),
    "Spread tripled": lambda x, level, spread: level + 3 * (x - level),
}
# With the range of each one's threshold. ADWIN's is -log(delta), and a float holds no smaller delta.
PEERS = {
    "ADWIN": (partial(Scaled, Adwin), 1, 700),
    "PageHinkley": (partial(Scaled, PageHinkley), 5, 50_000),
    "Same hour of past weeks": (SameHour, 1, 1000),
    "Rolling z-score": (RollingZ, 1, 1000),
    "Distance over the record": (OverRecord, 0.5, 1000),
    "Half-space trees": (HalfSpaceTrees, 1, 1e9),
}
OTHER_BUDGETS = (1000, 10_000_000)

Make = Callable[[], Any]


def grouped(alarms: list[int]) -> list[int]:
    """Those that would page someone, if a page silences the next rows."""
    pages: list[int] = []
    for row in alarms:
        if not pages or row >= pages[-1] + HORIZON:
            pages.append(row)
    return pages


def planting_rows(feed: RealFeed, rng: np.random.Generator) -> list[int]:
    free = np.arange(len(feed.values) - HORIZON) > LEARNING
    for incident in feed.incidents:
        free[max(incident.start - HORIZON, 0) : incident.stop + HORIZON] = False
    count = min(PLANTINGS, free.sum() // HORIZON)
    return sorted(rng.choice(np.flatnonzero(free), count, replace=False).tolist())


def run(make: Make, feed: RealFeed, rows: Sequence[int]) -> tuple[list[int], list[list[bool]]]:
    """The alarms of the feed as it is; and at each of the rows, whether each change is caught, and none.

    A copy of the detector meets each change, so the feed is run only once.
    """
    detector, alarms, trials = make(), [], []
    detector.alarms(feed.values[:LEARNING], feed.times[:LEARNING])
    for start, row in pairwise([LEARNING, *rows, len(feed.values)]):
        alarms += [start + at for at in detector.alarms(feed.values[start:row], feed.times[start:row])]
        if row < len(feed.values):
            recent, ahead = feed.values[row - RECENT : row], slice(row, row + HORIZON)
            low, level, high = np.quantile(recent, [0.16, 0.5, 0.84])
            spread = (high - low) / 2 or recent.std()
            futures = (change(feed.values[ahead], level, spread) for change in CHANGES.values())
            trials.append([bool(deepcopy(detector).alarms(values, feed.times[ahead])) for values in futures])
    by_chance = [any(row <= at < row + HORIZON for at in alarms) for row in rows]
    return alarms, [[*trial, chance] for trial, chance in zip(trials, by_chance, strict=True)]


class Outcome(NamedTuple):
    incidents: int  # that hold an alarm
    others: int  # alarms outside them
    trials: list[list[bool]]


def other_alarms(feed: RealFeed, alarms: list[int]) -> int:
    return len(grouped([row for row in alarms if not any(row in span for span in feed.incidents)]))


def measure(make: Make, feeds: list[RealFeed], places: list[list[int]] | None = None) -> Outcome:
    incidents, others, trials = 0, 0, []
    for feed, rows in zip(feeds, places or [()] * len(feeds), strict=True):
        alarms, own = run(make, feed, rows)
        incidents += sum(any(row in incident for row in alarms) for incident in feed.incidents)
        others += other_alarms(feed, alarms)
        trials += own
    return Outcome(incidents, others, trials)


def matched(
    kind: Callable[[float], Any], low: float, high: float, feeds: list[RealFeed], others: int
) -> Make:
    """The peer at the one threshold that gives as many other alarms, or just more."""

    def others_at(threshold: float) -> int:
        if not scores:
            return measure(partial(kind, threshold), feeds).others
        rows = ((LEARNING + np.flatnonzero(own > threshold)).tolist() for own in scores)
        return sum(map(other_alarms, feeds, rows))

    scores = []  # a rule's scores do not depend on its threshold, so they are worked out once
    for feed in feeds if isinstance(kind(low), Scored) else ():
        (rule := kind(low)).scores(feed.values[:LEARNING])
        scores.append(rule.scores(feed.values[LEARNING:]))
    for _ in range(TUNING_STEPS):
        middle = sqrt(low * high)
        low, high = (middle, high) if others_at(middle) >= others else (low, middle)
    return partial(kind, low)


@click.command(help=__doc__)
@folder_argument
@click.option("--seed", default=0, show_default=True, help="Chooses the rows at which changes are planted.")
def main(folder: Path | None, seed: int) -> None:
    feeds = [feed for feed in real_feeds(folder) if len(feed.values) > LEARNING]
    rng = np.random.default_rng(seed)
    places = [planting_rows(feed, rng) for feed in feeds]
    rows = sum(len(feed.values) - LEARNING for feed in feeds)
    incidents = sum(incident.stop > LEARNING for feed in feeds for incident in feed.incidents)
    header = [f"Incidents, of {incidents}", "Other alarms in 10,000 rows"]

    def cells(outcome: Outcome) -> list[Any]:
        shares = (f"{np.mean(caught):.0%}" for caught in zip(*outcome.trials, strict=True))
        return [*shares, outcome.incidents, figure(1e4 * outcome.others / rows)]

    ours = measure(TimedMonitor, feeds, places)
    peers = {name: measure(matched(*peer, feeds, ours.others), feeds, places) for name, peer in PEERS.items()}
    print_table(
        f"{len(feeds)} real feeds, {rows:,} rows: caught in {HORIZON} rows, of {len(ours.trials)} plantings",
        ["Detector", *CHANGES, "Nothing planted", *header],
        [(name, *cells(outcome)) for name, outcome in ({"shiftwatch": ours} | peers).items()],
    )
    print_table(
        "shiftwatch at other budgets",
        ["`false_alarm_every`", *header],
        [(f"{budget:,}", *cells(measure(partial(TimedMonitor, budget), feeds))) for budget in OTHER_BUDGETS],
    )


if __name__ == "__main__":
    main()
