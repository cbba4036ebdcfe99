"""Short ways to run a monitor over a whole feed."""

import numpy as np

import shiftwatch as sw


def refined(x, y=None, times=None, **options):
    """The refined events, each of which must follow its own alarm."""
    monitor = sw.Monitor(**options)
    events = monitor.update_many(x, y, times) + monitor.flush()
    assert_paired(events)
    return [event for event in events if event.kind == "refined"]


def assert_paired(events):
    kinds = {}
    for event in events:
        kinds.setdefault(event.id, []).append(event.kind)
    assert all(pair == ["alarm", "refined"] for pair in kinds.values())


def alarms(x, times=None, **options):
    return np.array(
        [e.at for e in sw.Monitor(**options).update_many(x, times=times) if e.kind == "alarm"], int
    )


def levels(rng, *means, rows=300):
    x = np.repeat(means, rows)
    return x + rng.normal(0, 0.4, len(x))


def failures(check, runs):
    """What `check(rng)` returned, for each run in which that was not True."""
    results = map(check, np.random.default_rng(0).spawn(runs))
    return {
        run: result for run, result in enumerate(results) if result is not True and result is not np.True_
    }
