"""The answer of `forecast`."""

from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.batch.forecast.schedule import next_times
from shiftwatch.batch.result import Result
from shiftwatch.batch.wording import kinds_in_words, months_in_words
from shiftwatch.data.panel import Name, Panel
from shiftwatch.stats.design import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """Forecasts made after row `at`.

    `values`, `lower` and `upper` are horizon x channels. The bounds hold each value with probability `level`.
    `data` is the past of the channels that are forecast, up to row `at`. `weights` gives each of its rows'
    share in the fit, and `blend` each weighting's. `changes` are those that the weights allow for.
    `simple` is the share that simple forecasts won from the model.
    """

    model: str
    values: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    blend: dict[str, float]
    changes: list[int]
    level: float
    at: int
    data: Panel
    settings: dict[str, Any] = field(default_factory=dict)
    timezone: str | None = None
    simple: float = 0.0

    @property
    def names(self) -> tuple[Name, ...]:
        return self.data.names

    @cached_property
    def times(self) -> NDArray[Any] | None:
        """The times of the steps, if the last rows came at regular ones. They skip what the rows skip."""
        return next_times(self.data.times, len(self.values), self.timezone)

    @property
    def notes(self) -> list[str]:
        """Sentences on what was recognised in the data, and on the simple forecasts' share."""
        notes = kinds_in_words(self.settings.get("kinds", {})) + months_in_words(
            self.settings.get("monthly", [])
        )
        if self.simple >= 0.005:
            notes.append(f"By their recent errors, simple forecasts have {self.simple:.0%} of the weight.")
        return notes

    def records(self) -> list[dict[str, Any]]:
        """One record for each step, in the types of JSON but for its `time`."""
        times, names = self.times, [str(name) for name in self.names]
        bands = {"values": self.values.tolist(), "lower": self.lower.tolist(), "upper": self.upper.tolist()}
        return [
            {"kind": "forecast", "at": self.at, "step": step + 1}
            | ({} if times is None else {"time": times[step]})
            | {
                band: {name: v if isfinite(v) else None for name, v in zip(names, rows[step], strict=True)}
                for band, rows in bands.items()
            }
            for step in range(len(self.values))
        ]

    def to_frame(self) -> Any:
        """A row for each step and channel: `step`, `time` if known, `channel`, `value`, `lower`, `upper`."""
        import pandas as pd

        (horizon, width), times = self.values.shape, self.times
        return pd.DataFrame(
            {"step": np.repeat(np.arange(1, horizon + 1), width)}
            | ({} if times is None else {"time": np.repeat(times, width)})
            | {"channel": list(self.names) * horizon}
            | {"value": self.values.ravel(), "lower": self.lower.ravel(), "upper": self.upper.ravel()}
        )

    def __repr__(self) -> str:
        horizon, width = self.values.shape
        return f"Forecast(model={self.model!r}, at={self.at}, horizon={horizon}, channels={width})"
