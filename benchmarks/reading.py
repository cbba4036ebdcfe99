"""The table reader against pandas.read_csv, and the memory that `watch` takes for a large file.

python -m benchmarks.reading [--megabytes 1000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from shiftwatch.connectors.files.options import ReadOptions
from shiftwatch.connectors.files.table import read_table

BLOCK = 20_000
# Channels, and whether rows have times.
SHAPES = {"8 channels, ISO times": (8, True), "1 channel": (1, False), "200 channels": (200, False)}

# A child's peak memory starts from that of its parent, so a small process starts `watch` and measures it.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), usage.ru_utime + usage.ru_stime)
"""


def write(path, megabytes, channels, timed):
    rng = np.random.default_rng(0)
    numbers = np.array([f"{x:.4f}" for x in rng.normal(50, 5, 100_000)], object)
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


def cpu_seconds(work, path):
    def once():
        began = time.process_time()
        work(str(path))
        return time.process_time() - began

    return min(once() for _ in range(3))


def ours(path):
    return read_table(path, ReadOptions(), tell=lambda note: None)


def watch(path):
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "shiftwatch", "watch", str(path)]
    return map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=float, default=30, help="size of the file that is watched")
    megabytes = parser.parse_args().megabytes
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "feed.csv")
        for name, shape in SHAPES.items():
            write(path, min(megabytes, 30), *shape)
            mine, theirs = cpu_seconds(ours, path), cpu_seconds(pd.read_csv, path)
            speed = os.path.getsize(path) / 1e6 / mine
            print(f"{name:22} {mine / theirs:.2f} of the CPU time of pandas.read_csv ({speed:.0f} MB/s)")
        write(path, 0.1, 8, True)
        watch(path)  # Compiles the kernels if they are not cached.
        rows = write(path, megabytes, 8, True)
        peak, seconds = watch(path)
        print(f"watch, {megabytes:,.0f} MB, {rows:,} rows: peak {peak / 1e6:.0f} MB, {seconds:.1f} s of CPU")


if __name__ == "__main__":
    main()
