"""Fill numba's cache with the kernels that `shiftwatch serve` runs, so that a container starts at once."""

import numpy as np

from shiftwatch.data.panel import Panel
from shiftwatch.kernels.kafka_batch import locate_records
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.fleet import FEWEST_KEYS, step_many

MODELS = ("auto", "var", "factor", "graph", "regression", "sparse-regression", "factor-regression")


def run(model: str, **options: object) -> None:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 6)) + rng.normal(size=(3000, 1))
    # A change of every kind, to reach the kernels that refine one.
    X[2000:, :3] = 5 - 3 * X[2000:, :3]
    y = X[:, 0] * np.where(np.arange(3000) < 2000, 1, -2) + rng.normal(size=3000)
    feed = Feed({"model": model, **options}, forecasting=True)
    feed.keep_usual()
    times = np.datetime64("2025-01-01", "us") + np.arange(3000) * np.timedelta64(15, "m")
    feed.update_many(X, y if model.endswith("regression") else None, times, horizon=2, every=1000)
    feed.flush()


def run_keys() -> None:
    feeds, rng = [Feed({}) for _ in range(FEWEST_KEYS)], np.random.default_rng(0)
    times = np.datetime64("2025-01-01", "us") + np.arange(200 + len(feeds)) * np.timedelta64(1, "s")
    for feed in feeds:
        feed.update_many(rng.normal(size=(200, 1)), None, times[:200])
    step_many(feeds, Panel(rng.normal(size=(len(feeds), 1)), ("x",), times[200:]), [1] * len(feeds))


if __name__ == "__main__":
    locate_records(np.frombuffer(b"", np.uint8), 0, 0, 0, np.empty((6, 0), np.int64))
    run_keys()
    for name in MODELS:
        run(name)
    run("auto", transform="diff", period=24, volatility=True)
    run("auto", transform="log-return")
    run("auto", every="30min")
