"""The paths that users take, with times and names: time per value beside ADWIN, and start-up.

FOLDER holds one of ETT's files. Without it, the real channels are share returns from river's wheel.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import pandas as pd
from river import drift

from benchmarks.feeds import folder_argument, real_table
from benchmarks.tables import figure, in_turns, print_table
from shiftwatch import Monitor

NOISE_ROWS = 50_000
ROUNDS = 5


def paths(table: pd.DataFrame) -> dict[str, tuple[Callable[[], object], int]]:
    """Each path's work, from a new monitor and so with all its fits and alarms, and its count of values."""
    times, numbers = table.index.to_pydatetime().tolist(), table.iloc[:, -1].tolist()
    dicts = table.iloc[:, -3:].to_dict("records")

    def row_by_row(rows: list) -> None:
        monitor = Monitor()
        for row, moment in zip(rows, times, strict=True):
            monitor.update(row, time=moment)
            monitor.drift_detected  # noqa: B018

    def adwin() -> None:
        detector = drift.ADWIN()
        for number in numbers:
            detector.update(number)
            detector.drift_detected  # noqa: B018

    return {
        "`update_many`, 7 channels with times": (lambda: Monitor().update_many(table), table.size),
        "`update(float, time)`": (lambda: row_by_row(numbers), len(table)),
        "`update(dict of 3, time)`": (lambda: row_by_row(dicts), 3 * len(table)),
        "ADWIN": (adwin, len(table)),
    }


def per_value(name: str, real: pd.DataFrame) -> None:
    minutes = pd.date_range("2025-03-03", periods=NOISE_ROWS, freq="min")
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(NOISE_ROWS, 7)), minutes, list("abcdefg"))
    columns = []
    for table in (real, noise):
        runs = paths(table)
        totals = in_turns({path: work for path, (work, _) in runs.items()}, ROUNDS)
        seconds = np.array([totals[path] / values for path, (_, values) in runs.items()])
        columns += [map(figure, 1e9 * seconds), map(figure, seconds / seconds[-1])]
    print_table(
        f"Time per value. Real: {name}, {len(real):,} rows. Noise: {NOISE_ROWS:,} rows",
        ["Path", "Real, ns", "Over ADWIN", "Noise, ns", "Over ADWIN"],
        list(zip(runs, *columns, strict=True)),
    )


def start_up(real: pd.DataFrame) -> None:
    """As on a new machine: the kernels' cache starts empty, and `forecast` follows `watch`."""
    with tempfile.TemporaryDirectory() as folder:
        file, environment = Path(folder) / "feed.csv", os.environ | {"NUMBA_CACHE_DIR": folder}
        real.iloc[:1000, -2:].to_csv(file)

        def seconds(command: str) -> str:
            began, before = time.monotonic(), os.times()
            line = [sys.executable, "-m", "shiftwatch", command, file]
            subprocess.run(line, env=environment, check=True, capture_output=True)
            cpu = sum(os.times()[2:4]) - sum(before[2:4])
            return f"{figure(time.monotonic() - began)} ({figure(cpu)})"

        rows = [(f"`{command}`", seconds(command), seconds(command)) for command in ("watch", "forecast")]
    print_table("Start-up on 1,000 rows: seconds (CPU seconds)", ["Command", "First", "Later"], rows)


@click.command(help=__doc__)
@folder_argument
@click.option("--start-up/--no-start-up", "starts", default=True, help="It compiles every kernel afresh.")
def main(folder: Path | None, starts: bool) -> None:
    name, real = real_table(folder)
    per_value(name, real)
    if starts:
        start_up(real)


if __name__ == "__main__":
    main()
