"""Records what a release offers and stores, for the tests beside it. Its files never change afterwards.

With that release's checkout first on the path: `PYTHONPATH=CHECKOUT python tests/release/record.py`
"""

import inspect
import json
import pickle
import zipfile
from datetime import datetime, timedelta, timezone
from pathlib import Path

import click
import numpy as np

import shiftwatch as sw
from shiftwatch.cli.main import main

HERE = Path(__file__).parent
SAVED_AT, STEP_AT, ROWS = 1205, 1605, 1750


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed]


def signatures():
    from shiftwatch.connectors.spark import watch

    found = {"connectors.spark.watch": parameters(watch)}
    for name in sw.__all__:
        public = getattr(sw, name)
        if not name.endswith("Error"):
            found[name] = parameters(public)
        for method in vars(public) if isinstance(public, type) else ():
            if not method.startswith("_") and inspect.isroutine(getattr(public, method)):
                found[f"{name}.{method}"] = parameters(getattr(public, method))
    return found


def flags():
    """For each command and flag: true if it takes no value, or else its choices, if it has any."""
    return {
        name: {
            flag: param.is_flag or list(getattr(param.type, "choices", ()))
            for param in main.get_command(None, name).params
            if isinstance(param, click.Option)
            for flag in param.opts + param.secondary_opts
        }
        for name in main.list_commands(None)
    }


def feeds():
    """name -> (options, values, times, rows before the save). Channel 0 steps up at STEP_AT."""
    rng, rows = np.random.default_rng(11), np.arange(ROWS)

    def noise(channels=1):
        return rng.normal(size=(ROWS, channels))

    def step(size, channels=1, at=STEP_AT):
        return np.outer(rows >= at, np.eye(channels)[0]) * size

    start, zone = datetime(2025, 3, 3), timezone(timedelta(hours=2))
    naive = [(start + timedelta(minutes=5 * int(row))).isoformat() for row in rows]
    zoned = [(start.replace(tzinfo=zone) + timedelta(hours=int(row))).isoformat() for row in rows]
    cycle = 6 * np.sin(2 * np.pi * rows / 24)[:, None]
    returns, variance = noise(), 1.0
    for row in rows:
        returns[row] *= np.sqrt(variance)
        variance = 0.05 + 0.08 * returns[row, 0] ** 2 + 0.87 * variance
    prices = 100 * np.exp(np.cumsum(0.002 * returns * (1 + step(7)), axis=0))
    gaps = np.where(rng.random((ROWS, 3)) < 0.1, np.nan, 0)
    early = step(5, at=SAVED_AT - 8)
    return {
        "timed": ({}, 20 + noise(2) + step(4, 2), naive, SAVED_AT),
        "zoned": ({}, noise() + step(4), zoned, SAVED_AT),
        "epoch-with-gaps": ({}, noise(3) + gaps + step(4, 3), (1.7e9 + 60.0 * rows).tolist(), SAVED_AT),
        "mid-cycle": ({"period": 24}, cycle + noise() + step(4), None, SAVED_AT),
        "mid-cycle-timed": ({"period": 24}, cycle + noise() + step(4), zoned, SAVED_AT),
        "returns": ({"transform": "log-return", "volatility": True}, prices, naive, SAVED_AT),
        "counter": ({"transform": "diff"}, np.cumsum(10 + noise() + step(4), axis=0), None, SAVED_AT),
        "random-walk": ({}, np.cumsum(noise(), axis=0) + step(25), None, SAVED_AT),
        "unused": ({"false_alarm_every": 50_000}, noise() + step(4), None, 0),
        "warming-up": ({}, noise(2) + step(4, 2), naive, 60),
        "warming-up-on-a-cycle": ({"period": 24}, cycle + noise() + step(4), None, 30),
        "alarmed": ({}, noise() + early + step(4), naive, SAVED_AT),
        "refined": ({}, noise() + step(5, at=SAVED_AT - 40) + step(4), naive, SAVED_AT),
    }


def store(archive):
    for name, (options, x, times, cut) in feeds().items():
        x, monitor = x.round(3), sw.Monitor(**options)
        before = monitor.update_many(x[:cut], times=times and times[:cut])
        archive.writestr(f"monitors/{name}.state", monitor.to_bytes())
        case = {"rows": cut, "step": STEP_AT, "x": x[cut:].tolist(), "times": times and times[cut:]}
        case |= {"events": [event.to_dict() for event in before], "options": options}
        case["warmup_left"] = 0
        while monitor.warming_up:
            monitor.update(x[monitor.rows])
            case["warmup_left"] += 1
        archive.writestr(f"monitors/{name}.json", json.dumps(case))

    # The pickles are taken at the very row of an alarm, which a pickle also holds.
    _, x, times, _ = feeds()["timed"]
    rows = [{"flow": flow, "pressure": pressure} for flow, pressure in x.round(3).tolist()]
    monitor, forecaster = sw.Monitor(), sw.Forecaster()
    while not monitor.drift_detected:
        forecaster.learn_one(rows[monitor.rows])
        monitor.update(rows[monitor.rows], time=times[monitor.rows])
    (event,) = monitor.events
    for name, thing in {"monitor": monitor, "forecaster": forecaster, "event": event}.items():
        archive.writestr(f"pickles/{name}.pickle", pickle.dumps(thing))
    rest = {"event": event.to_dict(), "step": STEP_AT, "rows": rows[monitor.rows :]}
    archive.writestr("pickles/rest.json", json.dumps(rest))


if __name__ == "__main__":
    with (HERE / f"surface-{sw.__version__}.json").open("x") as file:
        json.dump({"signatures": signatures(), "flags": flags()}, file)
    with zipfile.ZipFile(HERE / f"stored-{sw.__version__}.zip", "x", zipfile.ZIP_LZMA) as archive:
        store(archive)
