"""One key with one step, and the events that it must give."""

import numpy as np

from shiftwatch import Monitor

STEP = np.random.default_rng(0).normal(size=700) + 5 * (np.arange(700) >= 500)
RECORDS = [(b"a", str(value).encode()) for value in STEP]


def summary(events):
    return [(event["kind"], event["at"], event["change"], event["score"]) for event in events]


def expected(X):
    events = [event.to_dict() for event in Monitor().update_many(X)]
    assert events
    return summary(events)
