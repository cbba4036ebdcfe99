"""Series that tick at their own moments, and the events of their panel."""

import json
import zlib

import numpy as np

from shiftwatch import Monitor
from shiftwatch.data.bars import Ticks

START = 1_700_000_000_000


def ticks(seed, series, seconds, every=150):
    """Records in order of time, three a second for each series. Some series steps every `every` seconds."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.integers(1000 * seconds, size=3 * series * seconds))
    codes = rng.integers(series, size=len(times))
    steps = np.zeros((seconds, series))
    for second in range(every, seconds, every):
        steps[second:, rng.integers(series)] += 4
    values = (rng.normal(size=len(times)) + steps[times // 1000, codes]).round(3)
    pairs = zip(times.tolist(), codes.tolist(), values.tolist(), strict=True)
    return [{"ts": START + time, "tag": f"s{code}", "flow": value} for time, code, value in pairs]


def partition_of(tick, count):
    return zlib.crc32(tick["tag"].encode() * 3) // 7 % count


def offline(records, **options):
    names, codes = np.unique([tick["tag"] for tick in records], return_inverse=True)
    times = np.array([tick["ts"] for tick in records], "M8[ms]")
    readings = Ticks(times, codes, np.array([tick["flow"] for tick in records]), names.tolist())
    events = [json.loads(event.to_json()) for event in Monitor(**options).update_many(readings)]
    assert len(events) >= 4
    return essence(events)


def essence(events):
    """All but the names of the key, and the form of the times."""
    return [
        {name: e[name] for name in e.keys() - {"id", "incident", "key", "time", "change_time"}}
        for e in events
    ]
