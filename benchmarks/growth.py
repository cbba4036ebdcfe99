"""How time and state grow at ten times the rows, the channels and the keys."""

import tracemalloc
import zlib

import numpy as np

from benchmarks.tables import cpu_seconds, figure, print_table
from shiftwatch import Monitor, segment

BLOCK = 100  # rows of a key in one call, as a busy topic gives them
KEY_ROWS = 3000


def _noise(rows, channels):
    return np.random.default_rng(0).normal(size=(rows, channels))


def _live(rows, channels):
    table = _noise(rows, channels)
    return cpu_seconds(lambda: Monitor().update_many(table), 2)


def _keyed(keys):
    feeds = _noise(keys, KEY_ROWS)[:, :, None]

    def work():
        monitors = [Monitor() for _ in range(keys)]
        for start in range(0, KEY_ROWS, BLOCK):
            for monitor, feed in zip(monitors, feeds, strict=True):
                monitor.update_many(feed[start : start + BLOCK])

    return cpu_seconds(work, 2)


def _batch(rows, channels):
    table = _noise(rows, channels)
    table[rows // 2 :, 0] += 2
    return cpu_seconds(lambda: segment(table), 2)


def _key_costs(channels):
    """Kilobytes in memory, saved and compressed, and milliseconds to save and open, of a key with times."""
    monitor, rows = Monitor(), 20_000
    monitor.update_many(_noise(rows, channels), times=np.arange(rows))
    saved = monitor.to_bytes()
    tracemalloc.start()
    copies = [Monitor.from_bytes(saved) for _ in range(20)]
    held = tracemalloc.get_traced_memory()[0] / len(copies)
    tracemalloc.stop()
    round_trip = cpu_seconds(lambda: [Monitor.from_bytes(copy.to_bytes()) for copy in copies]) / len(copies)
    return held / 1e3, len(saved) / 1e3, len(zlib.compress(saved, 1)) / 1e3, 1e3 * round_trip


CASES = {
    "`update_many`, 8 channels: {:,} rows": (lambda rows: _live(rows, 8), 50_000),
    "`update_many`, 20,000 rows: {:,} channels": (lambda channels: _live(20_000, channels), 20),
    f"`update_many`, {KEY_ROWS:,} rows each in calls of {BLOCK}: {{:,}} keys": (_keyed, 100),
    "`segment`, 1 channel: {:,} rows": (lambda rows: _batch(rows, 1), 10_000),
    "`segment`, 5,000 rows: {:,} channels": (lambda channels: _batch(5000, channels), 4),
}


def main():
    rows = []
    for label, (seconds, size) in CASES.items():
        small, large = seconds(size), seconds(10 * size)
        rows.append((label.format(size), figure(small), figure(large), figure(large / small)))
    print_table("Growth: CPU seconds", ["Work", "At that size", "At ten times", "Ratio"], rows)
    print_table(
        "Growth: the state of one key",
        ["Channels", "In memory, kB", "Saved, kB", "Compressed, kB", "Save and open, ms"],
        [(channels, *map(figure, _key_costs(channels))) for channels in (1, 10, 100)],
    )


if __name__ == "__main__":
    main()
