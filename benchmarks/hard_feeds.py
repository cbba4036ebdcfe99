"""False alarms on simulated feeds that strain the monitor's assumptions, though nothing in them changes."""

import numpy as np

from benchmarks.tables import print_table
from shiftwatch import Monitor
from tests.feeds import autoregressive, clustered

BUDGET, ROWS, RUNS = 10_000, 10_000, 5


def shared(channel, width, rng):
    return 3 * channel[:, None] + rng.normal(size=(len(channel), width))


# name: (model, function of a generator and one channel of normal noise)
FEEDS = {
    "Clustered volatility, shared by 40 channels": (
        "auto",
        lambda rng, z: (clustered(z) / z)[:, None] * rng.normal(size=(len(z), 40)),
    ),
    "8 skewed channels, whose noise grows with a slow level": (
        "auto",
        lambda rng, z: np.exp(autoregressive(rng.normal(size=(len(z), 8)), 0.8)),
    ),
    "A faint wander under much larger noise": (
        "auto",
        lambda rng, z: 0.02 * z.cumsum() + rng.normal(size=len(z)),
    ),
    "7 channels that share a very slow factor": (
        "auto",
        lambda rng, z: shared(autoregressive(z, 0.98), 7, rng),
    ),
    "7 random walks, under `graph`": ("graph", lambda rng, z: rng.normal(size=(len(z), 7)).cumsum(axis=0)),
}


def main():
    rng, lines = np.random.default_rng(0), []
    for name, (model, make) in FEEDS.items():
        runs = (Monitor(model, BUDGET).update_many(make(rng, rng.normal(size=ROWS))) for _ in range(RUNS))
        lines.append((name, sum(event.kind == "alarm" for events in runs for event in events)))
    title = f"{RUNS} runs of {ROWS:,} rows, in which the budget allows {RUNS * ROWS // BUDGET} alarms"
    print_table(title, ["Feed", "Alarms"], lines)


if __name__ == "__main__":
    main()
