"""Detection on real feeds: planted changes and labelled incidents, at equal numbers of other alarms.

FOLDER holds, at any depth, CSV files of NAB with its combined_windows.json, or of ETT. Without it, the
feeds are the few in river's wheel.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial
from itertools import pairwise
from math import sqrt
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.feeds import RealFeed, folder_argument, real_feeds
from benchmarks.peers.detectors import Adwin, PageHinkley
from benchmarks.peers.timed import SameHour, Scaled, TimedMonitor
from benchmarks.tables import figure, print_table

LEARNING = 300  # rows whose alarms do not count, and which give river's detectors their units
RECENT = 200  # rows that set the size of a planted change
HORIZON = 60  # rows in which to catch it, and in which further alarms are grouped with the first
PLANTINGS, TUNING_STEPS = 8, 9

# Each takes the next rows, and the median and the spread of the recent ones.
CHANGES = {
    "Step of 3": lambda x, level, spread: x + 3 * spread,
    "Ramp to 6": lambda x, level, spread: x + 6 * spread * np.linspace(0, 1, len(x)),
    "Spread tripled": lambda x, level, spread: level + 3 * (x - level),
    "Nothing planted": lambda x, level, spread: x,
}
# With the range of each one's threshold. ADWIN's is -log(delta), and a float holds no smaller delta.
PEERS = {
    "ADWIN": (partial(Scaled, Adwin), 1, 700),
    "PageHinkley": (partial(Scaled, PageHinkley), 5, 50_000),
    "Same hour of past weeks": (SameHour, 1, 1000),
}
BUDGETS = {"shiftwatch at 1,000": 1e3, "shiftwatch at 10,000,000": 1e7}

Make = Callable[[], Any]


def grouped(alarms: list[int]) -> list[int]:
    """Those that would page someone, if a page silences the next rows."""
    pages: list[int] = []
    for row in alarms:
        if not pages or row >= pages[-1] + HORIZON:
            pages.append(row)
    return pages


def unplanted(make: Make, feeds: list[RealFeed]) -> tuple[int, int]:
    """The incidents that hold an alarm, and the other alarms."""
    caught = others = 0
    for feed in feeds:
        detector = make()
        detector.alarms(feed.values[:LEARNING], feed.times[:LEARNING])
        alarms = [LEARNING + row for row in detector.alarms(feed.values[LEARNING:], feed.times[LEARNING:])]
        caught += sum(any(row in incident for row in alarms) for incident in feed.incidents)
        others += len(grouped([row for row in alarms if not any(row in span for span in feed.incidents)]))
    return caught, others


def planting_rows(feed: RealFeed, rng: np.random.Generator) -> list[int]:
    free = np.arange(len(feed.values) - HORIZON) > LEARNING
    for incident in feed.incidents:
        free[max(incident.start - HORIZON, 0) : incident.stop + HORIZON] = False
    count = min(PLANTINGS, free.sum() // HORIZON)
    return sorted(rng.choice(np.flatnonzero(free), count, replace=False).tolist())


def planted(make: Make, feed: RealFeed, rows: list[int]) -> Iterator[list[bool]]:
    """At each row, whether each change is caught. A copy meets it, so the feed is run only once."""
    detector = make()
    for start, row in pairwise([0, LEARNING, *rows]):
        detector.alarms(feed.values[start:row], feed.times[start:row])
        if start:
            recent, ahead = feed.values[row - RECENT : row], slice(row, row + HORIZON)
            low, level, high = np.quantile(recent, [0.16, 0.5, 0.84])
            spread = (high - low) / 2 or recent.std()
            futures = (change(feed.values[ahead], level, spread) for change in CHANGES.values())
            yield [bool(deepcopy(detector).alarms(values, feed.times[ahead])) for values in futures]


def matched(
    kind: Callable[[float], Any], low: float, high: float, feeds: list[RealFeed], others: int
) -> Make:
    """The peer at the one threshold that gives as many other alarms, or just more."""
    for _ in range(TUNING_STEPS):
        middle = sqrt(low * high)
        low, high = (middle, high) if unplanted(partial(kind, middle), feeds)[1] >= others else (low, middle)
    return partial(kind, low)


@click.command(help=__doc__)
@folder_argument
@click.option("--seed", default=0, show_default=True, help="Chooses the rows at which changes are planted.")
def main(folder: Path | None, seed: int) -> None:
    feeds, rng = (
        [feed for feed in real_feeds(folder) if len(feed.values) > LEARNING],
        np.random.default_rng(seed),
    )
    places = [planting_rows(feed, rng) for feed in feeds]
    rows = sum(len(feed.values) - LEARNING for feed in feeds)
    incidents = sum(incident.stop > LEARNING for feed in feeds for incident in feed.incidents)
    ours = unplanted(TimedMonitor, feeds)[1]
    detectors = {"shiftwatch": TimedMonitor}
    detectors |= {name: matched(*peer, feeds, ours) for name, peer in PEERS.items()}
    detectors |= {name: partial(TimedMonitor, budget) for name, budget in BUDGETS.items()}
    lines = []
    for name, make in detectors.items():
        trials = [trial for pair in zip(feeds, places, strict=True) for trial in planted(make, *pair)]
        caught, others = unplanted(make, feeds)
        shares = (f"{share:.0%}" for share in np.mean(trials, axis=0))
        lines.append((name, *shares, f"{caught} of {incidents}", figure(1e4 * others / rows)))
    print_table(
        f"{len(feeds)} real feeds, {rows:,} rows: caught within {HORIZON} rows, of {len(trials)} plantings",
        ["Detector", *CHANGES, "Incidents", "Other alarms in 10,000 rows"],
        lines,
    )


if __name__ == "__main__":
    main()
