"""Many keys' rows in one call. Checking each key's few rows as a table would cost far more than they do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from shiftwatch.data.panel import Panel
from shiftwatch.data.rows import Names
from shiftwatch.data.times import encode_times
from shiftwatch.kernels.jit import Ints
from shiftwatch.kernels.live.fleet import advance_all
from shiftwatch.stream.events import Event
from shiftwatch.stream.monitor import Monitor
from shiftwatch.stream.usual.clock import packed

FEWEST_KEYS = 4  # with fewer, laying out the call costs more than it saves
PASSED_OVER = -1


@dataclass(frozen=True, eq=False)
class Form:
    """What monitors must share to read one table. `form_of` makes equal forms one object."""

    names: Names
    timezone: str | None


form_of = lru_cache(maxsize=1024)(Form)


class Member:
    """The holder of a monitor that `step_many` can reach.

    Any call of the monitor's own may move its block, so `leave` comes before each, and `enlist` after.
    """

    __slots__ = ("_address", "_block", "_form", "monitor")

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.leave()

    def leave(self) -> None:
        self._form: Form | None = None
        self._block: Ints | None = None  # held so that the address stays good
        self._address = 0

    def enlist(self) -> None:
        """If the kernel alone can do all that the monitor's next rows need."""
        monitor, life = self.monitor, self.monitor._life
        if life is None or life.model.joint or monitor.channels != life.model.names:
            return
        if not monitor._events and monitor._gathering is None and monitor._band is None:
            self._block = block = life.block.memory
            self._form, self._address = (
                form_of(monitor.channels, life.settings.timezone),
                block.ctypes.data,
            )

    def attend(self) -> list[Event]:
        """Deal with the row at which `step_many` stopped."""
        assert self.monitor._life is not None
        self.monitor._show(self.monitor._life.attend())
        return self.monitor.events

    def __getstate__(self) -> Any:
        """A copy must not have this one's address."""
        state: Any = super().__getstate__()
        return state[0], state[1] | {"_form": None, "_block": None, "_address": 0}


def step_many(members: Sequence[Member], X: Panel, counts: Sequence[int]) -> dict[int, int]:
    """X holds the first member's rows, then the second's, and so on. No member may be there twice.

    A monitor whose channels have no names takes X's columns by their places.

    Most take all their rows and have nothing to report. For the place of each of the others, it returns how
    many of its rows it has `taken`, and `Feed.update_many` must finish those.
    """
    bounds = np.append(0, np.cumsum(counts, dtype=np.int64))
    rows = np.require(X.values, np.float64, ["C", "W"])
    if rows.shape != (bounds[-1], len(X.names)) or len(counts) != len(members) or (np.diff(bounds) < 0).any():
        raise ValueError("X must hold the members' rows, and no others")
    stamps = None if X.times is None else encode_times(X.times, len(X))
    taken = np.full(len(members), PASSED_OVER)

    def step(form: Form) -> None:
        addresses = np.array([member._address if member._form is form else 0 for member in members], np.int64)
        if addresses.any():
            times = np.zeros((len(X), 3), np.int64) if stamps is None else packed(stamps, form.timezone)
            advance_all(addresses, bounds, rows, times, taken)

    step(form_of(X.names, None))
    for form in {members[place]._form for place in np.flatnonzero(taken == PASSED_OVER).tolist()}:
        if form is not None and form.names in (X.names, tuple(range(len(X.names)))):
            step(form)
    rest = np.flatnonzero(taken)
    return dict(zip(rest.tolist(), np.maximum(taken[rest], 0).tolist(), strict=True))
