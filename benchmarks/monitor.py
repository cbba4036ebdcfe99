"""The live monitor's speed beside river's detectors, its growth with the feed, and each model's accuracy."""

import time
import tracemalloc

import numpy as np
from river import drift

import shiftwatch as sw
from benchmarks.tables import print_table
from shiftwatch.stream.models import MODELS
from tests.feeds import model_feed

VALUES = 1_000_000


def fastest(run, repeats=3):
    """Seconds of processor time, after one run that loads the kernels."""
    run()
    times = []
    for _ in range(repeats):
        start = time.thread_time()
        run()
        times.append(time.thread_time() - start)
    return min(times)


def per_update(make, rows):
    def run():
        detector = make()
        for row in rows:
            detector.update(row)
            detector.drift_detected  # noqa: B018

    return fastest(run) / len(rows)


def speeds(rng):
    numbers = rng.normal(size=200_000).tolist()
    hinkley, adwin = per_update(drift.PageHinkley, numbers), per_update(drift.ADWIN, numbers)
    yield "`update(float)`", per_update(sw.Monitor, numbers), "PageHinkley", hinkley
    for p in (1, 8, 64):
        x = rng.normal(size=(VALUES // p, p))
        seconds = fastest(lambda x=x: sw.Monitor().update_many(x))
        yield f"`update_many`, {p} channel{'s' * (p > 1)}, a value", seconds / x.size, "ADWIN", adwin
    loadings = rng.normal(size=(1000, 5))
    panel = rng.normal(size=(6000, 5)) @ loadings.T + rng.normal(size=(6000, 1000))
    product = fastest(lambda: [row @ loadings for row in panel]) / len(panel)
    monitor = sw.Monitor("factor", factors=5)
    monitor.update_many(panel)
    blocks = [rng.normal(size=(4096, 5)) @ loadings.T + rng.normal(size=(4096, 1000)) for _ in range(4)]
    start = time.thread_time()
    for block in blocks:  # as long as the interval between fits, so that one is included
        monitor.update_many(block)
    seconds = (time.thread_time() - start) / sum(map(len, blocks))
    yield "`factor`, 1,000 channels, 5 factors, a row", seconds, "`x @ loadings`", product


def growth(rng):
    monitor, seconds = sw.Monitor(), 0.0
    tracemalloc.start()
    for block in range(1, 101):
        x = rng.normal(size=100_000)
        start = time.thread_time()
        monitor.update_many(x)
        seconds += time.thread_time() - start
        if block in (10, 100):
            held = tracemalloc.get_traced_memory()[0]
            nanoseconds = 1e9 * seconds / monitor.rows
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
    rows = [
        (what, f"{1e9 * ours:,.0f}", f"{peer}, {1e9 * theirs:,.0f}", f"{ours / theirs:.2f}")
        for what, ours, peer, theirs in speeds(rng)
    ]
    print_table("Speed of the monitor", ("Call", "ns", "Beside, ns", "Ratio"), rows)
    header = ("Rows", "ns a row (memory traced)", "MB held, with one block", "Bytes of saved state")
    print_table("One channel, as the feed grows", header, list(growth(rng)))
    header = ("Model", "False alarms, of those allowed", "Median delay", "Median error", "Interval covers")
    print_table("Each model, on its feed in tests/feeds.py", header, list(models(rng)))


if __name__ == "__main__":
    main()
