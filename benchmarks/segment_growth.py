"""How the time and memory of sw.segment grow with the number of rows."""

import time
import tracemalloc

import click
import numpy as np

import shiftwatch as sw

LINE = "{:<26} {:>9} {:>8} {:>10} {:>8}"


def flips(rows):
    return (-1.0) ** (np.arange(rows) * 5 // rows)


def regression(rng, rows, columns):
    x = rng.standard_normal((rows, columns))
    return x, flips(rows) * (x[:, :4] @ [0.4, -0.4, 0.4, -0.4]) + rng.standard_normal(rows)


def means(rng, rows, columns):
    x = rng.standard_normal((rows, columns))
    x[:, :2] += 0.5 * flips(rows)[:, None]
    return x, None


CASES = {
    "moseg, 50 regressors": ("moseg", regression, 50),
    "tbfl, 20 regressors": ("tbfl", regression, 20),
    "tbfl, 20 means": ("tbfl", means, 20),
    "auto, 5 channels": ("auto", means, 5),
}


def measure(method, x, y):
    """Seconds of processor time, peak megabytes and changes found. Tracing slows a run, so it has its own."""
    started = time.process_time()
    changes = sw.segment(x, y, method=method).changes
    seconds = time.process_time() - started
    tracemalloc.start()
    sw.segment(x, y, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6, len(changes)


@click.command(help=f"{__doc__} Each series has four changes.")
@click.option(
    "--rows", default=10_000, show_default=True, help="The smaller size. The larger is 10 times it."
)
def main(rows):
    rng = np.random.default_rng(0)
    click.echo(LINE.format("", "rows", "seconds", "megabytes", "changes"))
    for name, (method, simulate, columns) in CASES.items():
        sw.segment(*simulate(rng, 500, columns), method=method)  # compiles
        small, large = (measure(method, *simulate(rng, n, columns)) for n in (rows, 10 * rows))
        for n, (seconds, megabytes, count) in ((rows, small), (10 * rows, large)):
            click.echo(LINE.format(name, f"{n:,}", f"{seconds:.2f}", f"{megabytes:.1f}", count))
        ratios = (f"x {large[k] / small[k]:.1f}" for k in (0, 1))
        click.echo(LINE.format("", "x 10", *ratios, "").rstrip())


if __name__ == "__main__":
    main()
