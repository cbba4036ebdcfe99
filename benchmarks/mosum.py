"""Speed and error rates of the moving-sum methods, and the cost of a live forecast."""

import time

import click
import numpy as np
from scipy.signal import lfilter

import shiftwatch as sw
from benchmarks.published.mosum import flipping, piecewise_var

METHODS = ("mosum-score", "mosum-wald")
# The authors' R code at n = 2000, p = 5, G = 200, in multiples of np.sort on 1e7 normals.
R_SORTS = (1.07, 13)


def seconds(run, *args, **options):
    """The least CPU time of three runs, after one that compiles."""
    times = []
    for _ in range(4):
        start = time.process_time()
        run(*args, **options)
        times.append(time.process_time() - start)
    return min(times[1:])


def speed(rng):
    sort = seconds(np.sort, rng.standard_normal(10_000_000))
    x = piecewise_var(rng, 2000, [1000], [0.4 * np.eye(5), -0.4 * np.eye(5)])
    noise = rng.standard_normal((200_000, 5))
    for method, theirs in zip(METHODS, R_SORTS, strict=True):
        sorts = seconds(sw.segment, x, method=method, order=1, bandwidth=200) / sort
        short, long, wide = (
            seconds(sw.segment, noise[:n], method=method, order=1, bandwidth=bandwidth)
            for n, bandwidth in ((20_000, 200), (200_000, 200), (200_000, 20_000))
        )
        click.echo(
            f"{method}: {sorts:.3f} sorts, {theirs / sorts:.0f} times R's speed; 10 times the rows cost "
            f"{long / short:.1f} times as much, and 100 times the bandwidth {wide / long:.2f} times"
        )
    for p in (3, 100):
        forecaster = sw.Forecaster(false_alarm_every=None)
        forecaster.learn_many(rng.standard_normal((2000, p)))
        cost = seconds(forecaster.predict, 1)
        click.echo(f"Forecaster.predict, {p} channels: {cost / sort:.4f} sorts ({1e3 * cost:.1f} ms)")


def quiet_series(rng, n=1000):
    def autoregression(strength, noise):
        return lfilter([1], [1, -strength], noise, axis=0)

    def garch():
        x, variance = rng.standard_normal((n, 3)), np.ones(3)
        for t in range(n):
            x[t] *= np.sqrt(variance)
            variance = 0.05 + 0.1 * x[t] ** 2 + 0.85 * variance
        return x

    return {
        "AR 0.4": lambda: autoregression(0.4, rng.standard_normal((n, 3))),
        "AR 0.9": lambda: autoregression(0.9, rng.standard_normal((n, 3))),
        "AR 0.4, t3 noise": lambda: autoregression(0.4, rng.standard_t(3, (n, 3))),
        "lognormal": lambda: rng.lognormal(size=(n, 3)),
        "GARCH": garch,
        "counts, mean 0.1": lambda: rng.poisson(0.1, (n, 3)),
        "random walk": lambda: rng.standard_normal((n, 3)).cumsum(axis=0),
    }


def rates(rng, runs):
    click.echo(f"\nShare of {runs} series with a false change at alpha 0.05 (score, Wald)")
    for name, draw in quiet_series(rng).items():
        series = [draw() for _ in range(runs)]
        shares = (np.mean([bool(sw.segment(x, method=m).changes) for x in series]) for m in METHODS)
        click.echo(f"{name:<18}" + "".join(f"{share:7.3f}" for share in shares))
    for p in (1, 3, 5):
        series = flipping(rng, runs, 900, p, np.array([0.7, -0.7, 0.7]) / (2 if p == 1 else 1), [300, 600])
        results = [sw.segment(x, method="mosum-wald") for x in series]
        covered = [any(a <= true <= b for a, b in r.intervals) for r in results for true in (300, 600)]
        click.echo(f"95% intervals hold the change, {p} channels: {np.mean(covered):.3f}")


@click.command(help=__doc__)
@click.option("--runs", default=0, help="Also measure error rates, on this many series of each kind.")
def main(runs):
    speed(np.random.default_rng(0))
    if runs:
        rates(np.random.default_rng(0), runs)


if __name__ == "__main__":
    main()
