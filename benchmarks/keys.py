"""Many keys that each bring a row to every poll: stepped in one call, and one key at a time."""

import argparse
import gc
import time

import numpy as np

from benchmarks.tables import figure, print_table
from shiftwatch.connectors.metrics import Metrics
from shiftwatch.data.panel import Panel
from shiftwatch.report.live import Pages
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.keyed import Keyed

DISTINCT = 50
START = np.datetime64("2025-03-03T00:00", "us")
MINUTE = np.timedelta64(60, "s")


def fleet(keys, channels, age):
    """Copies of monitors of `age` to twice as many rows, so that their fits fall due at different polls."""
    rng, names, saved = np.random.default_rng(0), tuple(f"c{j}" for j in range(channels)), []
    for rows in rng.integers(age, 2 * age, DISTINCT):
        feed = Feed({})
        feed.update_many(
            Panel(rng.normal(size=(rows, channels)), names), None, START + MINUTE * np.arange(-rows, 0)
        )
        saved.append(feed.to_parts())
    keyed = Keyed({})
    keyed.feeds = {f"sensor-{k}": Feed.from_parts(saved[k % DISTINCT]) for k in range(keys)}
    keyed.metrics = Metrics()
    return keyed, names


def microseconds(keyed, names, polls, first, *, apart=False):
    """A row's CPU time at each poll, with times, metrics, and all the fits and alarms that fall due."""
    rng, count, costs = np.random.default_rng(first), len(keyed.feeds), []
    rows_of = {key: np.array([row]) for row, key in enumerate(keyed.feeds)}
    if apart:  # slices are not stepped together
        rows_of = {key: slice(row, row + 1) for row, key in enumerate(keyed.feeds)}
    for poll in range(first, first + polls):
        X = Panel(rng.normal(size=(count, len(names))), names, np.full(count, START + poll * MINUTE))
        began = time.process_time()
        keyed.update_many(rows_of, X)
        costs.append(1e6 * (time.process_time() - began) / count)
    return np.array(costs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=10_000)
    parser.add_argument("--polls", type=int, default=300)
    parser.add_argument("--age", type=int, default=20_000, help="rows that the youngest monitor has seen")
    given, lines = parser.parse_args(), []
    gc.set_threshold(50_000)  # as the commands do
    for channels in (1, 3):
        keyed, names = fleet(given.keys, channels, given.age)
        apart = microseconds(keyed, names, 3, 0, apart=True).min()
        microseconds(keyed, names, 1, 3)
        together = microseconds(keyed, names, given.polls, 4)
        keyed.pages = Pages()
        drawn = microseconds(keyed, names, 4, 4 + given.polls)[1:].mean()
        costs = together.mean(), together.min(), apart, drawn
        lines.append([channels, *map(figure, costs)])
    header = ("Channels", "In one call", "Its quickest poll", "One key at a time", "With pages")
    print_table(f"{given.keys:,} keys with one row in each poll: microseconds a row", header, lines)


if __name__ == "__main__":
    main()
