"""Rules that ring where a row's score passes a threshold. A later call goes on from the last."""

import numpy as np
import pandas as pd
from river import anomaly


class Scored:
    """A subclass says how many past rows it `remembers`, and scores the `last` of some values."""

    remembers = 0

    def __init__(self, threshold: float) -> None:
        self.threshold, self.past = threshold, np.empty(0)

    def alarms(self, values: np.ndarray, times: np.ndarray) -> list[int]:
        return np.flatnonzero(self.scores(values) > self.threshold).tolist()

    def scores(self, values: np.ndarray) -> np.ndarray:
        known = np.r_[self.past, values]
        self.past = known[max(len(known) - self.remembers, 0) :]
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                np.asarray(self.of(pd.Series(known)))[len(known) - len(values) :], posinf=1e300
            )

    def of(self, x: pd.Series) -> pd.Series:
        raise NotImplementedError


class RollingZ(Scored):
    """The mean of the last 3 rows, in standard deviations of the 500 before them."""

    remembers = 503

    def of(self, x: pd.Series) -> pd.Series:
        before = x.shift(3).rolling(500, min_periods=100)
        return (x.rolling(3).mean() - before.mean()).abs() / before.std()


class OverRecord(Scored):
    """A short median's distance from a longer one before it, over the 99.5% point of its own past."""

    SCALES, RECORD_ROWS = ((3, 30), (9, 60), (25, 200)), 8000
    remembers = RECORD_ROWS + 250

    def of(self, x: pd.Series) -> pd.Series:
        ratios = []
        for window, before in self.SCALES:
            distance = (
                x.rolling(window).median() - x.shift(window).rolling(before, min_periods=8).median()
            ).abs()
            record = distance.shift(window).rolling(self.RECORD_ROWS, min_periods=100).quantile(0.995)
            ratios.append(distance / record)
        return pd.concat(ratios, axis=1).max(axis=1)


class HalfSpaceTrees(Scored):
    """river's, on a value and its step, in the range of the feed's first call. The score is its odds."""

    def __init__(self, threshold: float) -> None:
        super().__init__(threshold)
        self.trees, self.units, self.last = anomaly.HalfSpaceTrees(height=6, seed=0), None, 0.5

    def of(self, x: pd.Series) -> np.ndarray:
        self.units = middle, extent = self.units or (x.median(), 4 * (x.max() - x.min()) or 1.0)
        scores = []
        for value in (0.5 + (x - middle) / extent).tolist():
            row, self.last = {"value": value, "step": 0.5 + value - self.last}, value
            scores.append(self.trees.score_one(row))
            self.trees.learn_one(row)
        return 1 / (1 - np.array(scores))
