from contextlib import ExitStack

import pytest

from shiftwatch.connectors import http


class Clock:
    """Each request costs 10 ms."""

    now = 1000.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def thread_time(self):
        return 0.01


def test_requests_in_a_loop_get_their_share_of_the_time_and_a_lone_one_never_waits(monkeypatch):
    monkeypatch.setattr(http, "time", clock := Clock())
    ration, times = http.Ration(), []
    for _ in range(300):
        with ration.turn() as has_turn:
            assert has_turn
            times.append(clock.now)
    assert times[10] == times[0]
    assert 100 * 0.01 / (times[-1] - times[-101]) == pytest.approx(http.PAGES_SHARE)


def test_a_request_that_cannot_have_its_turn_is_told_so(monkeypatch):
    monkeypatch.setattr(http, "LONGEST_WAIT", 0.001)
    ration = http.Ration()
    with ExitStack() as stack:
        assert [stack.enter_context(ration.turn()) for _ in range(30)] == [True] + [False] * 29
    with ration.turn() as has_turn:
        assert has_turn
