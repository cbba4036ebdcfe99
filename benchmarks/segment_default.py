"""How often sw.segment, with no options, finds a change that is not there, and finds just the one that is."""

import click
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import shiftwatch as sw

ROWS = (100, 500, 3000)


def ar(noise, rho):
    return lfilter([1], [1, -rho], noise, axis=0)


def in_time(noise, years):
    return pd.Series(noise + 5 * years, pd.to_datetime(365 * years, unit="D"))


# Each takes standard normal noise of rows x 5, and the time from 0 to 1.
QUIET = {
    "white noise": lambda e, t: e[:, 0],
    "t noise, 3 degrees": lambda e, t: e[:, 0] / np.sqrt((e[:, 1:4] ** 2).mean(axis=1)),
    "AR(1), 0.9": lambda e, t: ar(e[:, 0], 0.9),
    "random walk": lambda e, t: e[:, 0].cumsum(),
    "line": lambda e, t: e[:, 0] + 10 * t,
    "parabola": lambda e, t: e[:, 0] + 30 * t**2,
    "season": lambda e, t: e[:, 0] + 3 * np.sin(np.arange(len(t)) * np.pi / 6),
    "outliers and gaps": lambda e, t: np.where(e[:, 1] > 1, np.nan, e[:, 0] + 20 * (e[:, 2] > 2)),
    "5 correlated channels": lambda e, t: e + e.sum(axis=1, keepdims=True),
    "faint drift": lambda e, t: e[:, 0] + 20 * t / np.sqrt(len(t)),
    "slow noise under white": lambda e, t: e[:, 0] + 0.3 * ar(e[:, 1], 0.95),
    "walk under white": lambda e, t: e[:, 0] + 0.3 * e[:, 1].cumsum(),
    "slow, in whole units": lambda e, t: np.round(20.3 + 0.06 * ar(e[:, 0], 0.98)),
    "two sticky modes": lambda e, t: e[:, 0] + 20 * ((e[:, 1] > 0.8).cumsum() % 2),
    "a job every 50 rows": lambda e, t: e[:, 0] + 20 * (np.arange(len(t)) % 50 < 6),
    "line, sampled unevenly": lambda e, t: in_time(e[:, 0], 10 * t - 9 * np.maximum(t - 0.5, 0)),
}
CHANGING = {
    "step of 1 deviation": lambda e, t: e[:, 0] + (t >= 0.5),
    "step of 2 deviations": lambda e, t: e[:, 0] + 2 * (t >= 0.5),
    "new slope": lambda e, t: e[:, 0] + 20 * np.maximum(t - 0.5, 0),
    "spread doubles": lambda e, t: e[:, 0] * (1 + (t >= 0.5)),
}


def share(rng, make, rows, runs, counts):
    series = (make(rng.standard_normal((rows, 5)), np.arange(rows) / rows) for _ in range(runs))
    return np.mean([counts(sw.segment(x).changes, rows) for x in series])


@click.command(help=f"{__doc__} A change counts as found within 5% of the rows.")
@click.option("--runs", default=100, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(runs, seed):
    rng = np.random.default_rng(seed)
    for title, table, counts in (
        ("any false change", QUIET, lambda found, rows: len(found) > 0),
        (
            "just the true change",
            CHANGING,
            lambda found, n: len(found) == 1 and abs(found[0] - n / 2) <= n / 20,
        ),
    ):
        click.echo(f"\n{title:<26}" + "".join(f"{rows:>7,}" for rows in ROWS) + " rows")
        for name, make in table.items():
            click.echo(
                f"{name:<26}" + "".join(f"{share(rng, make, rows, runs, counts):>7.2f}" for rows in ROWS)
            )


if __name__ == "__main__":
    main()
