"""A monitor's bars. Those of the warm-up are held back, until it is known which channels there are."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.data.bars import BarOptions, Bars, Gatherer, Ticks
from shiftwatch.data.bars.dropped import Dropped
from shiftwatch.data.bars.tables import NO_BARS, as_ticks
from shiftwatch.data.panel import Name
from shiftwatch.data.rows import Names
from shiftwatch.data.times import Stamps
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.stream.settings import Settings

SETTLING_BARS = 100  # no default warm-up is shorter, so holding them back delays no alarm
MOST_CHANNELS = 4000  # above any model's limit, so that the model gets to refuse a panel that is too wide


class Gathering:
    """Bars for the detector. Channels are in an order that does not depend on who reported first.

    Those of the warm-up come first, by name. Each later one follows from the first bar in which it has a
    value. The response is last.
    """

    def __init__(self, settings: Settings) -> None:
        assert settings.every is not None
        options = BarOptions(settings.every, settings.aggregate, settings.lateness)
        prices = settings.transform == "log-return"
        self.gatherer = Gatherer(
            options, prices=prices, timezone=settings.timezone, most_channels=MOST_CHANNELS
        )
        self.channels: Names = ()
        self.founders = 0  # how many of the channels the warm-up had
        self.response: Names = ()
        self.held = NO_BARS
        self._settling = settling_bars(settings.warmup)

    def add(self, ticks: Ticks, stamps: Stamps) -> Bars:
        response = self.response if ticks.target is None else (ticks.target,)
        if self.response not in ((), response):
            raise InputError(f"the response was {self.response[0]!r:.40}, and is now {ticks.target!r:.40}")
        bars = self.gatherer.add(ticks, stamps)
        self.response = response
        return self._release(bars, final=False) if len(bars) else NO_BARS

    def flush(self) -> Bars:
        return self._release(self.gatherer.flush(), final=True)

    def take_dropped(self) -> dict[Name, Dropped]:
        dropped, self.gatherer.dropped = self.gatherer.dropped, {}
        return dropped

    def state(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        header, arrays = self.gatherer.state()
        held = self.held.only(self.gatherer.names if len(self.held) else ())
        header |= {"channels": self.channels, "response": self.response}
        return header, arrays | {"held": held.values, "times": held.stamps[0], "kinds": held.stamps[1]}

    def restore(self, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        self.gatherer.restore(header, arrays)
        self.channels, self.response = tuple(header["channels"]), tuple(header["response"])
        if count := len(arrays["held"]):
            names = self.gatherer.names
            stamps = Stamps(arrays["times"].reshape(count), arrays["kinds"].reshape(count))
            self.held = Bars(arrays["held"].reshape(count, len(names)), names, stamps, np.zeros(count, int))

    def _release(self, bars: Bars, *, final: bool) -> Bars:
        if not self.channels:
            bars = _joined(self.held, bars, self.gatherer.names)
            if len(bars) < self._settling and not final:
                self.held = bars
                return NO_BARS
            self.held = NO_BARS
            self.channels = self._newcomers(bars.values[: self._settling], bars.names, by_arrival=False)
            self.founders = len(self.channels)
        if not len(bars):
            return NO_BARS
        if len(bars.names) > len(self.channels + self.response):
            self.channels += self._newcomers(bars.values, bars.names, by_arrival=True)
        return bars.only(self.channels + self.response)

    def _newcomers(self, values: Floats, names: Names, *, by_arrival: bool) -> Names:
        known, seen = {*self.channels, *self.response}, ~np.isnan(values)
        found = [
            (int(seen[:, column].argmax()) if by_arrival else 0, isinstance(name, str), name)
            for column, name in enumerate(names)
            if name not in known and seen[:, column].any()
        ]
        return tuple(name for *_, name in sorted(found))


def settling_bars(warmup: int | None) -> int:
    return min(warmup or SETTLING_BARS, SETTLING_BARS)


def readings(values: Floats, names: Names | None, target: tuple[Floats, Name] | None) -> Ticks:
    """A table, and its response if it has one, as a gatherer takes them."""
    if target is None:
        return as_ticks(values, names)
    names = (*(range(values.shape[1]) if names is None else names), target[1])
    if target[1] in names[:-1]:
        raise InputError(f"the response and a channel are both named {target[1]!r:.40}")
    return replace(as_ticks(np.hstack([values, target[0]]), names), target=target[1])


def _joined(held: Bars, new: Bars, names: Names) -> Bars:
    """No event comes from a held bar, so it does not matter which reading closed it."""
    stamps = Stamps(np.append(held.stamps[0], new.stamps[0]), np.append(held.stamps[1], new.stamps[1]))
    values = np.vstack([held.only(names).values, new.only(names).values])
    return Bars(values, names, stamps, np.append(np.zeros(len(held), np.int64), new.closed_by))
