"""Short ways to run a monitor over a whole feed."""

import numpy as np

import shiftwatch as sw


def refined(x, y=None, times=None, **options):
    """The refined events, each of which must follow its own alarm."""
    monitor = sw.Monitor(**options)
    events = monitor.update_many(x, y, times) + monitor.flush()
    assert [event.kind for event in events] == ["alarm", "refined"] * (len(events) // 2)
    assert [event.id for event in events[::2]] == [event.id for event in events[1::2]]
    assert len({event.id for event in events}) == len(events) // 2
    return events[1::2]


def alarms(x, times=None, **options):
    return np.array([int(event.id) for event in refined(x, times=times, **options)], int)


def levels(rng, *means, rows=300):
    x = np.repeat(means, rows)
    return x + rng.normal(0, 0.4, len(x))


def failures(check, runs):
    """What `check(rng)` returned, for each run in which that was not True."""
    results = map(check, np.random.default_rng(0).spawn(runs))
    return {
        run: result for run, result in enumerate(results) if result is not True and result is not np.True_
    }
