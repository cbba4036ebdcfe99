"""The table reader against pandas.read_csv, and the memory that `watch` takes for a large file.

python -m benchmarks.reading [--megabytes 1000]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from shiftwatch.connectors.files.formats.opener import Opener
from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.source import Input
from shiftwatch.connectors.files.table import Table
from shiftwatch.connectors.files.whole import read_table

BLOCK = 20_000
# Channels, whether rows have times, and the format of the numbers.
SHAPES = {
    "8 channels and times, 4 decimals": (8, True, ".4f"),
    "8 channels and times, all digits": (8, True, ""),
    "1 channel, 4 decimals": (1, False, ".4f"),
    "200 channels, 4 decimals": (200, False, ".4f"),
}

# A child's peak memory starts from that of its parent, so a small process starts `watch` and measures it.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), usage.ru_utime + usage.ru_stime)
"""


def write(path, megabytes, channels, timed, form):
    rng = np.random.default_rng(0)
    numbers = np.array([format(x, form) for x in rng.normal(50, 5, 100_000).tolist()], object)
    rows, done = min(BLOCK, 400_000 // channels), 0
    with open(path, "w") as file:
        file.write(",".join(["time"] * timed + [f"x{n}" for n in range(channels)]) + "\n")
        while file.tell() < megabytes * 1e6:
            cells = numbers[rng.integers(len(numbers), size=(rows, channels))]
            if timed:
                times = np.datetime64("2020-01-01T00:00:00") + np.arange(done, done + rows)
                cells = np.column_stack([times.astype(str).astype(object), cells])
            file.write("\n".join(map(",".join, cells.tolist())) + "\n")
            done += rows
    return done


def seconds(path, *readers):
    """The least elapsed and CPU time of each reader. They take turns, so that all meet the same load."""

    def once(read):
        began = np.array([time.perf_counter(), time.process_time()])
        read(str(path))
        return np.array([time.perf_counter(), time.process_time()]) - began

    return np.min([[once(read) for read in readers] for _ in range(7)], axis=0)


def streamed(path):
    """As `watch` reads."""
    source = Input(path)
    table = Table(Opener(source, ReadOptions(), lambda note: None), next(source.parts()))
    return sum(map(len, table.batches()))


def whole(path):
    """As the other commands read."""
    return read_table(path, ReadOptions(), tell=lambda note: None)


def watch(path):
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "shiftwatch", "watch", str(path)]
    return map(float, subprocess.check_output(command).split())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--megabytes", type=float, default=50, help="size of the files; those for pandas stop at 200"
    )
    megabytes = parser.parse_args().megabytes
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "feed.csv")
        print(f"{'Time over that of pandas.read_csv':36}streamed: elapsed, CPU   whole: elapsed, CPU")
        for name, shape in SHAPES.items():
            write(path, min(megabytes, 200), *shape)
            *ours, theirs = seconds(path, streamed, whole, pd.read_csv)
            print(f"{name:36}" + "{:17.2f}{:5.2f}{:17.2f}{:5.2f}".format(*(ours / theirs).ravel()))
        write(path, 0.1, 8, True, ".4f")
        watch(path)  # Compiles the kernels if they are not cached.
        rows = write(path, megabytes, 8, True, ".4f")
        peak, cpu = watch(path)
        print(f"watch, {megabytes:,.0f} MB, {rows:,} rows: peak {peak / 1e6:.0f} MB, {cpu:.1f} s of CPU")


if __name__ == "__main__":
    main()
