import io
import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from shiftwatch import InputError, parallel
from shiftwatch.parallel import parallel_map


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_tasks_run_at_once_and_answers_keep_their_order(monkeypatch):
    monkeypatch.setenv("SHIFTWATCH_THREADS", "3")
    together = threading.Barrier(3, timeout=30)

    def task(k):
        together.wait()
        time.sleep(0.01 * (3 - k))
        return parallel_map(lambda j: 10 * k + j, range(2))

    assert parallel_map(task, range(3)) == [[0, 1], [10, 11], [20, 21]]


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda k: 1 / k, [1, 0, 2])


def test_blas_has_one_thread_inside_and_gets_its_own_back():
    def blas_threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    parallel_map(blas_threads, [0])
    with threadpool_limits(2):
        before = blas_threads()
        assert parallel_map(blas_threads, range(2)) == [{1}, {1}]
        assert blas_threads() == before


@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_the_bar_shows_on_a_terminal_only(monkeypatch, stream, shown):
    stderr = stream()
    monkeypatch.setattr("sys.stderr", stderr)
    monkeypatch.setattr(parallel, "BAR_DELAY_SECONDS", 0)
    parallel_map(abs, range(3), "scanning")
    assert ("scanning" in stderr.getvalue()) == shown


@pytest.mark.parametrize("asked", ["0", "two", "-1"])
def test_a_bad_thread_count_is_named(monkeypatch, asked):
    monkeypatch.setenv("SHIFTWATCH_THREADS", asked)
    with pytest.raises(InputError, match="SHIFTWATCH_THREADS"):
        parallel_map(abs, [1])
