import pytest

from shiftwatch.connectors.kafka.pace import LOT_SECONDS, MOST_OUTPUTS, Pace


def settled(pace, cost):
    """The size of a lot after a few, far behind the topic. `cost` gives the seconds for so many rows."""
    for _ in range(8):
        while pace.gathered == 0 or not pace.due:
            pace.gathered += pace.portion
        rows = pace.gathered
        pace.worked(cost(rows), lag=10**7)
    return rows


def test_lots_grow_until_the_calls_for_many_keys_are_worth_it():
    keys = 20_000
    assert settled(Pace(), lambda rows: 1e-4 * min(rows, keys) + 1e-6 * rows) >= 20 * keys


def test_costly_rows_come_in_small_lots():
    assert settled(Pace(), lambda rows: 2e-3 * rows) == pytest.approx(LOT_SECONDS / 2e-3, rel=0.01)


def test_the_forecasts_of_a_lot_fit_a_transaction():
    assert 1000 * settled(Pace(forecasts_a_row=1000), lambda rows: 1e-3 * rows) <= MOST_OUTPUTS
