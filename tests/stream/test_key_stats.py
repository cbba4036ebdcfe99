import json

import pytest

from shiftwatch.connectors.metrics import Metrics
from shiftwatch.stream.key_stats import KeyStats
from shiftwatch.stream.monitor import Monitor
from tests.report.examples import event


def test_a_return_is_told_from_a_change_and_from_a_fault_that_comes_again():
    stats, changed = KeyStats(), []
    for row, (regime, until) in enumerate([(1, None), (0, None), (1, None), (2, 9), (2, None), (1, None)]):
        stats.note(event(row, ("flow",), "alarm"))
        assert (stats.changed, stats.refining) == (True, True)
        stats.note(event(row, ("flow",), regime=regime, until=until))
        changed.append((stats.changed, stats.regime))
        stats = KeyStats.restored(json.loads(json.dumps(stats.saved())))
    assert changed == [(True, 1), (False, 0), (True, 1), (False, 1), (True, 2), (False, 1)]
    assert (stats.alarms, stats.returns, stats.refining) == (6, 3, False)


def test_an_alarm_saved_by_the_first_release_still_counts_as_a_change():
    assert KeyStats.restored({"alarms": 1, "last_alarm": 5.0, "last_change": 4.0}).changed


def test_the_metrics_of_an_outage_say_what_changed_and_that_it_is_over(rng):
    monitor, metrics = Monitor(), Metrics()

    def after(rows, level):
        events = monitor.update_many({"flow": rng.normal(level, 1, rows), "heat": rng.normal(size=rows)})
        metrics.observe("pump", monitor, rows, events)
        labels, value = (
            {"key": "pump", "channel": "flow", "aspect": "level"},
            metrics.registry.get_sample_value,
        )
        moves = [value(f"shiftwatch_key_change_{side}", labels) for side in ("before", "after")]
        return [
            value(f"shiftwatch_key_{name}", {"key": "pump"}) for name in ("changed", "returns_total")
        ] + moves

    assert after(400, 30) == [0, 0, None, None]
    assert after(200, 10) == pytest.approx([1, 0, 30, 10], abs=0.7)
    assert after(200, 30) == pytest.approx([0, 1, 10, 30], abs=0.7)
