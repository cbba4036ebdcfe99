"""Keyed readings, and the events that one process finds in them."""

import json

import numpy as np
import pandas as pd

from shiftwatch import Event, Monitor

ROWS = 900
# These rows pass through the night in which New York's clocks go back.
TIMES = pd.date_range("2025-11-02 00:00:00.000001", periods=ROWS, freq="min", tz="UTC")


def feed(seed):
    """Two channels with gaps. One steps at row 300, the other so late that only a flush refines it."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(ROWS, 2))
    values[300:, 0] += 3
    values[-12:, 1] += 20
    values[rng.integers(ROWS - 20, size=20), 1] = np.nan
    return pd.DataFrame(values, columns=["flow", "motor.rpm"])


def alone(feeds, times=TIMES, *, flush, target=None, **options):
    """The events of each key's own monitor."""
    events = []
    for key, table in feeds.items():
        monitor = Monitor(**options)
        X, y = (table.drop(columns=target), table[target]) if target else (table, None)
        found = monitor.update_many(X, y, list(times)[: len(table)]) + (monitor.flush() if flush else [])
        assert found, "a comparison of no events would show nothing"
        events += [event if key is None else event.for_key(key) for event in found]
    return in_order(events)


def collected(frame):
    return in_order(map(Event.from_dict, frame.toArrow().to_pylist()))


def parsed(texts):
    return in_order(Event.from_dict(json.loads(text)) for text in texts)


def in_order(events):
    """In the JSON form, with times in UTC: those of an hour that comes twice equal none of another zone."""
    forms = [event.to_dict() for event in events]
    for form in forms:
        for name in ("time", "change_time"):
            if isinstance(form.get(name), str) and (time := pd.Timestamp(form[name])).tzinfo:
                form[name] = time.tz_convert("UTC").isoformat()
    return sorted(forms, key=lambda form: (form["id"], form["kind"]))
