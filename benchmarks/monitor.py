"""The live monitor's speed beside river's detectors, and its growth with the length of the feed."""

import time
import tracemalloc

import numpy as np
from river import drift

import shiftwatch as sw
from benchmarks.tables import print_table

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


def main():
    rng = np.random.default_rng(0)
    rows = [
        (what, f"{1e9 * ours:,.0f}", f"{peer}, {1e9 * theirs:,.0f}", f"{ours / theirs:.2f}")
        for what, ours, peer, theirs in speeds(rng)
    ]
    print_table("Speed of the monitor", ("Call", "ns", "Beside, ns", "Ratio"), rows)
    header = ("Rows", "ns a row (memory traced)", "MB held, with one block", "Bytes of saved state")
    print_table("One channel, as the feed grows", header, list(growth(rng)))


if __name__ == "__main__":
    main()
