"""A feed with a category, in which a new value takes half of the rows from row 600 on."""

import numpy as np
import pandas as pd

from shiftwatch import Monitor

KINDS = {"status": "category"}
STATUSES = ["ok", "slow", "error", "gone"]


def drawn(rng, count, shares=(0.9, 0.09, 0.01, 0)):
    return rng.choice(STATUSES, count, p=shares).tolist()


_rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "ms": _rng.normal(size=900).round(3),
        "status": drawn(_rng, 600) + drawn(_rng, 300, [0.4, 0.09, 0.01, 0.5]),
    }
)
TIMES = pd.date_range("2025-01-01", periods=len(TABLE), freq="s")


def essence(events):
    return [(event["kind"], event["at"], event["channels"], event["after"]) for event in events]


def expected(**options):
    events = Monitor(kinds=KINDS, **options).update_many(TABLE, times=TIMES)
    assert any("status=gone" in event.channels for event in events)
    return essence(event.to_dict() for event in events)
