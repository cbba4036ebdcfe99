"""The factor monitor's speed, the default monitor's growth with the feed, and each model's accuracy."""

import tracemalloc
from functools import partial

import numpy as np

import shiftwatch as sw
from benchmarks.tables import cpu_seconds, print_table
from shiftwatch.stream.models import MODELS
from tests.feeds import model_feed


def factor_speed(rng, rows=2000, blocks=100):
    """The mean over a feed that is long enough to hold its share of fits and false alarms."""
    loadings, monitor = rng.normal(size=(1000, 5)), sw.Monitor("factor", factors=5)
    times = []
    for _ in range(1 + blocks):
        panel = rng.normal(size=(rows, 5)) @ loadings.T + rng.normal(size=(rows, 1000))
        runs = partial(monitor.update_many, panel), lambda panel=panel: [row @ loadings for row in panel]
        times.append([cpu_seconds(run, 1) / rows for run in runs])
    ours, product = np.mean(times[1:], axis=0)
    return f"{1e6 * ours:.0f}", f"{1e6 * product:.1f}", f"{ours / product:.0f}"


def growth(rng):
    monitor, total = sw.Monitor(), 0.0
    tracemalloc.start()
    for block in range(1, 101):
        total += cpu_seconds(partial(monitor.update_many, rng.normal(size=100_000)), 1)
        if block in (10, 100):
            held = tracemalloc.get_traced_memory()[0]
            nanoseconds = 1e9 * total / monitor.rows
            yield (
                f"{monitor.rows:,}",
                f"{nanoseconds:.0f}",
                f"{held / 1e6:.2f}",
                f"{len(monitor.to_bytes()):,}",
            )
    tracemalloc.stop()


def models(rng, budget=10_000, rows=200_000, runs=100):
    for model in MODELS:
        false = sum(
            event.kind == "alarm"
            for event in sw.Monitor(model, budget).update_many(*model_feed(model, rng, rows))
        )
        found = []
        for _ in range(runs):
            events = sw.Monitor(model, budget).update_many(*model_feed(model, rng, 750, 500))
            found += [event for event in events if event.kind == "refined" and int(event.id) >= 500][:1]
        delay = np.median([int(event.id) - 499 for event in found])
        error = np.median([abs(event.change - 500) for event in found])
        covered = sum(event.interval[0] <= 500 <= event.interval[1] for event in found)
        yield f"`{model}`", f"{false} of {rows // budget}", f"{delay:g}", f"{error:g}", f"{covered} of {runs}"


def main():
    rng = np.random.default_rng(0)
    header = ("Microseconds a row", "`x @ loadings`", "Ratio")
    print_table("The factor monitor, with 1,000 channels and 5 factors", header, [factor_speed(rng)])
    header = ("Rows", "ns a row (memory traced)", "MB held, with one block", "Bytes of saved state")
    print_table("One channel, as the feed grows", header, list(growth(rng)))
    header = ("Model", "False alarms, of those allowed", "Median delay", "Median error", "Interval covers")
    print_table("Each model, on its feed in tests/feeds.py", header, list(models(rng)))


if __name__ == "__main__":
    main()
