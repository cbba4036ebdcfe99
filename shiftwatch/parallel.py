"""Run independent tasks on the machine's cores, with a progress bar on a terminal."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from shiftwatch.errors import InputError

Task = TypeVar("Task")
Answer = TypeVar("Answer")

BAR_DELAY_SECONDS = 1.0

_thread = threading.local()
_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None


def cores() -> int:
    """The number of threads to use: SHIFTWATCH_THREADS, or else every core this process may run on."""
    asked = os.environ.get("SHIFTWATCH_THREADS", "").strip()
    if not asked:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not asked.isdecimal() or int(asked) < 1:
        raise InputError(f"SHIFTWATCH_THREADS must be a positive whole number, not {asked!r:.40}")
    return int(asked)


def parallel_map(function: Callable[[Task], Answer], tasks: Iterable[Task], label: str = "") -> list[Answer]:
    """`[function(task) for task in tasks]`, on threads. A labelled run that takes long shows a bar.

    The answers are the same on any number of cores, provided that the caller does not cut its
    work by that number. A map inside another map runs in its caller's thread, without a bar.
    """
    tasks = list(tasks)
    if getattr(_thread, "busy", False):
        return [function(task) for task in tasks]

    def run(task: Task) -> Answer:
        _thread.busy = True
        try:
            return function(task)
        finally:
            _thread.busy = False

    workers = min(cores(), len(tasks))
    with serial_blas():
        if workers <= 1:
            return list(with_progress(map(run, tasks), len(tasks), label))
        pool = ThreadPoolExecutor(workers)
        try:
            return list(with_progress(pool.map(run, tasks), len(tasks), label))
        finally:
            pool.shutdown(cancel_futures=True)  # an error or Ctrl-C does not wait for the queue


def with_progress(steps: Iterable[Answer], total: int, label: str) -> Iterable[Answer]:
    """Pass `steps` through, with a bar on stderr if that is a terminal and they take over a second."""
    if not label or sys.stderr is None or not sys.stderr.isatty():
        return steps
    from tqdm import tqdm

    return tqdm(steps, label, total, leave=False, delay=BAR_DELAY_SECONDS, unit="step")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread, since its rounding depends on how many it has. Also a decorator."""
    global _blas_users, _blas_limit
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit = _thread_pools().limit(limits=1, user_api="blas")
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.restore_original_limits()


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  scipy and numba use a BLAS of their own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
