"""Format version 1 with a declared cycle, saved at each stage of learning it.

Each state in the archive is `Monitor(period=..., transform=...)` of release 0.1.0 after
`feed(period, 0, rows, transform, default_rng(1))`, and is named for those three.
"""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import shiftwatch as sw

with zipfile.ZipFile(Path(__file__).with_name("periods-v1.zip")) as archive:
    STORED = {name: archive.read(name) for name in archive.namelist()}


def feed(period, start, stop, transform, rng, step=np.inf):
    rows = np.arange(start, stop)
    x = 8 * np.sin(2 * np.pi * rows / period) + 10 * (rows % period < period / 3) + 5 * (rows >= step)
    x += rng.normal(size=len(rows))
    return x.cumsum() if transform else x


def other_alarms(name, rng):
    monitor = sw.Monitor.from_bytes(STORED[name])
    monitor = sw.Monitor.from_bytes(monitor.to_bytes())
    period, transform, rows = monitor.settings["period"], monitor.settings["transform"], monitor.rows
    ready = max(2 * period + 100 + bool(transform), rows)
    step = ready + 3 * period + 50
    x = feed(period, rows, step + 60, transform, rng, step)
    if transform:
        x += feed(period, 0, rows, transform, np.random.default_rng(1))[-1]
    events = monitor.update_many(x[: ready - rows + 1])
    assert not monitor.warming_up
    events += monitor.update_many(x[ready - rows + 1 :])
    *others, last = (event.change for event in events if event.kind == "refined")
    assert last == pytest.approx(step, abs=3)
    return len(others)


@pytest.mark.parametrize("name", STORED)
def test_it_goes_on_with_no_new_warm_up_and_no_alarm_but_for_a_step(name):
    """An alarm that came from the state would come whatever the noise after it."""
    assert np.median([other_alarms(name, np.random.default_rng(seed)) for seed in range(5)]) == 0
