import numpy as np

from shiftwatch import Monitor
from shiftwatch.data.panel import Panel
from shiftwatch.stream.keyed import Keyed


def test_keys_give_the_events_of_separate_monitors_in_the_order_of_their_rows():
    rng = np.random.default_rng(0)
    keys, rows = rng.choice(list("abc"), 1500), np.arange(1500)
    x = rng.normal(size=(1500, 1)) + 15 * (rows > 700)[:, None]
    monitors, expected = {key: Monitor() for key in "abc"}, []
    for row, key in enumerate(keys.tolist()):
        monitors[key].update({"x": x[row, 0]}, time=row)
        expected += [event.for_key(key) for event in monitors[key].events]
    keyed, found = Keyed({}), []
    for part in np.split(rows, [10, 720]):
        rows_of = {key: np.flatnonzero(keys[part] == key) for key in "cab"}
        found += keyed.update_many(rows_of, Panel(x[part], ("x",), part))
    assert len(expected) == 6
    assert found == expected
