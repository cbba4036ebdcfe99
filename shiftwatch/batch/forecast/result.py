"""The answer of `forecast`."""

from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.batch.result import Result
from shiftwatch.data.panel import Name, Panel
from shiftwatch.stats.design import Floats

ROWS_THAT_SHOW_THE_CALENDAR = 30


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """Forecasts made after row `at`.

    `values`, `lower` and `upper` are horizon x channels. The bounds hold each value with probability `level`.
    `data` is the past of the channels that are forecast, up to row `at`. `weights` gives each of its rows'
    share in the fit, and `blend` each weighting's. `changes` are those that the weights allow for.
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

    @property
    def names(self) -> tuple[Name, ...]:
        return self.data.names

    @property
    def times(self) -> NDArray[Any] | None:
        """The times of the steps, if the last rows came at regular ones."""
        if self.data.times is None or len(recent := self.data.times[-ROWS_THAT_SHOW_THE_CALENDAR:]) < 3:
            return None
        if recent.dtype.kind in "iuf":
            gaps = np.diff(recent)
            regular = gaps[-1] > 0 and np.allclose(gaps, gaps[-1], rtol=1e-6, atol=0)
            return recent[-1] + gaps[-1] * np.arange(1, len(self.values) + 1) if regular else None
        import pandas as pd

        try:
            if (index := pd.DatetimeIndex(recent, freq="infer")).freq is None or index[-1] <= index[0]:
                return None
            return np.asarray(pd.date_range(index[-1], periods=len(self.values) + 1, freq=index.freq)[1:])
        except (OverflowError, TypeError, ValueError):
            return None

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
