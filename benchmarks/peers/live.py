"""Live detectors: time per value, false alarms on each kind of noise, and delay at an equal rate."""

from copy import deepcopy
from math import log

import numpy as np
from river import drift

from benchmarks.peers.detectors import DETECTORS, FocusLevel
from benchmarks.peers.tuning import KINDS, noise, tune
from benchmarks.tables import figure, in_turns, print_table
from shiftwatch import Monitor
from tests.feeds import autoregressive

EVERY = 2000  # rows between false alarms; the slower peers allow no more in a few minutes
TUNING_ALARMS, COUNTED_ALARMS, RUNS = 60, 40, 120
BEFORE, HORIZON, PIECE = 500, 400, 20

CHANGES = {
    "level +0.5 sd": lambda x: x + 0.5,
    "level +1 sd": lambda x: x + 1,
    "level +2 sd": lambda x: x + 2,
    "level +4 sd": lambda x: x + 4,
    "spread doubles": lambda x: x * 2,
    "spread halves": lambda x: x / 2,
    "autocorrelation 0 to 0.6": lambda x: autoregressive(x, 0.6),
}
SOME = ["level +1 sd", "level +2 sd", "spread doubles"]
SCENES = {"normal": list(CHANGES), "heavy tails": SOME, "autoregressive": SOME}


def speed():
    def one_by_one(make, rows, idle=0):
        values = noise("normal", rows).tolist()

        def work():
            detector = make()
            for value in values:
                detector.update(value)
                detector.drift_detected  # noqa: B018

        return work, rows - idle

    def in_bulk(channels):
        table = np.random.default_rng(0).normal(size=(1_000_000 // channels, channels))
        return lambda: Monitor().update_many(table), table.size

    few = noise("normal", 10_000)
    runs = {
        "shiftwatch `update`": one_by_one(Monitor, 200_000),
        "shiftwatch `update_many`, 1 channel": in_bulk(1),
        "shiftwatch `update_many`, 8 channels": in_bulk(8),
        "shiftwatch `update_many`, 64 channels": in_bulk(64),
        "ADWIN": one_by_one(drift.ADWIN, 200_000),
        "ADWIN, `clock=1`": one_by_one(lambda: drift.ADWIN(clock=1), 100_000),
        "PageHinkley": one_by_one(drift.PageHinkley, 200_000),
        "KSWIN": one_by_one(drift.KSWIN, 500, idle=100),  # it rests while its window fills
        "FOCuS": (lambda: FocusLevel(12).alarms(few), len(few)),
    }
    totals = in_turns({name: work for name, (work, _) in runs.items()}, rounds=20)
    times = {name: totals[name] / values for name, (_, values) in runs.items()}
    rows = [
        (name, figure(1e9 * time), figure(time / times["ADWIN"]), figure(time / times["PageHinkley"]))
        for name, time in times.items()
    ]
    print_table("Live: time per value", ["Detector", "Nanoseconds", "Over ADWIN", "Over PageHinkley"], rows)


def accuracy(pool, effort, seed):
    """`pool` is an executor. All detectors get the same noise."""
    scenes = {
        (kind, name): pool.submit(_tuned_delays, name, kind, effort, seed)
        for kind in SCENES
        for name in DETECTORS
    }
    thresholds = {name: scenes["normal", name].result()[0] for name in DETECTORS} | {"shiftwatch": log(EVERY)}
    counts = {
        kind: [pool.submit(_false_alarms, name, thresholds[name], kind, effort, seed) for name in DETECTORS]
        for kind in KINDS
    }
    print_table(
        f"Live: false alarms, as a multiple of the 1 in {EVERY:,} rows that was asked for",
        ["Noise", *DETECTORS],
        [(kind, *(figure(count.result()) for count in row)) for kind, row in counts.items()],
    )
    rows = []
    for kind, changes in SCENES.items():
        _, ratios, delays = zip(*(scenes[kind, name].result() for name in DETECTORS), strict=True)
        for change, row in zip(changes, np.transpose(delays), strict=True):
            cells = (f"**{figure(delay)}**" if delay == row.min() else figure(delay) for delay in row)
            rows.append((f"{kind}: {change}", *cells))
        rows.append((f"*{kind}: false alarms as tuned*", *(f"*{figure(ratio)}*" for ratio in ratios)))
    print_table(
        f"Live: mean delay in rows, each tuned on that noise to 1 false alarm in {EVERY:,} rows",
        ["Noise and change", *DETECTORS],
        rows,
    )


def _false_alarms(name, threshold, kind, effort, seed):
    wanted = COUNTED_ALARMS * effort
    return len(DETECTORS[name](threshold).alarms(noise(kind, int(wanted * EVERY), "count", seed))) / wanted


def _tuned_delays(name, kind, effort, seed):
    make, quiet = DETECTORS[name], noise(kind, int(TUNING_ALARMS * effort * EVERY), "tune", seed)

    def trials(threshold):
        detector = make(threshold)
        for start in range(0, len(quiet), EVERY):
            stretch = quiet[start : start + EVERY]
            yield len(detector.alarms(stretch)), len(stretch) / EVERY

    threshold, ratio = tune(trials, *make.thresholds)
    runs, delays = max(int(RUNS * effort), 10), []
    for run in noise(kind, runs * (BEFORE + HORIZON), "delay", seed).reshape(runs, -1):
        detector = make(threshold)
        if not detector.alarms(run[:BEFORE]):
            delays.append(
                [delay(deepcopy(detector), CHANGES[change](run[BEFORE:])) for change in SCENES[kind]]
            )
    return threshold, ratio, np.mean(delays, axis=0)


def delay(detector, changed):
    """The changed rows seen, up to and with the one that raises an alarm; all of them, if none does."""
    for start in range(0, len(changed), PIECE):
        if found := detector.alarms(changed[start : start + PIECE]):
            return start + found[0] + 1
    return len(changed)
