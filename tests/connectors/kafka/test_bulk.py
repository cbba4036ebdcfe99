import math
from datetime import datetime, timedelta

import numpy as np
import pytest

from shiftwatch.connectors.kafka import bulk
from shiftwatch.connectors.records.shape import Layout
from tests.connectors.kafka.memory import Owner, log_of

START = datetime.fromisoformat("2025-03-01T00:00+02:00")
FORMS = {
    "flat": lambda n, x: {"x": x, "n": n % 3, "unit": "C"},
    "quoted": lambda n, x: {"ts": 1_700_000_000 + n - 9 * (n % 50 == 0), "x": str(x)},
    "nested": lambda n, x: {"ts": (START + timedelta(seconds=n)).isoformat(), "m": {"x": x, "y": 1}},
}
ODDITIES = [
    *({"x": value} for value in (None, "N/A", "2", True, [1], 10**400)),
    *({"unit": value} for value in (None, 3, ["C"])),
    {"ts": "noon"},
    {"new": 1},
    {"id": "other"},
    b"{",
    b"7",
    b'{"metrics": []}',
]


@pytest.mark.parametrize("layout", [Layout(), Layout(key="id")], ids=["by key", "by field"])
@pytest.mark.parametrize("form", FORMS)
def test_the_outcome_is_that_of_records_taken_one_by_one(monkeypatch, form, layout):
    """Each oddity comes in a run of its own, after one that is ordinary."""
    rng, shared, share_out = np.random.default_rng(0), [], bulk._share_out
    monkeypatch.setattr(bulk, "_share_out", lambda *run: shared.append(1) or share_out(*run))
    for oddity in ODDITIES:
        names = rng.choice(["a", "b", "c"], 400).tolist()
        values = [FORMS[form](n, rng.normal()) | {"id": name} for n, name in enumerate(names)]
        values[250] = values[250] | oddity if isinstance(oddity, dict) else oddity
        log, outcomes = log_of(zip(range(400), names, values, strict=True)), []
        for fewest in (100, math.inf):
            monkeypatch.setattr(bulk, "FEWEST_RECORDS", fewest)
            owner = Owner(log, layout=layout, monitor={"warmup": 1000}).read(100).read(100).read(100).read()
            keys = owner.partition.keys.values()
            queued = [(bytes(key.marks), key.last_time, key.shape.saved(), key.sample) for key in keys]
            states = [key.feed.monitor.to_bytes() for key in owner.commit().partition.keys.values()]
            outcomes.append((queued, states, owner.results(), owner.metrics.backward_rows))
        assert outcomes[0] == outcomes[1], oddity
    assert len(shared) >= len(ODDITIES)
