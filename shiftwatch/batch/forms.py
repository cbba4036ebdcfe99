"""The form in which each channel is modelled: as it is, or by its steps, returns, rises or turning."""

from collections.abc import Sequence

import numpy as np

from shiftwatch.kernels.jit import Floats
from shiftwatch.stats.gaps import held
from shiftwatch.stats.kinds import full_turn, recognise

# Beyond these, steps and sums would overflow. A larger value is a sensor's marker, and counts as missing.
LARGEST_VALUE = 1e300
LARGEST_EXPONENT = 700.0
LATEST_VALUES = 1024  # they tell a channel's kind
IN_LOGS, IN_STEPS = ("price", "log-return"), ("price", "log-return", "total", "diff")


def forms_of(raw: Floats, transform: str | None) -> list[str]:
    """Each channel's kind, unless a transform is asked for."""
    return [transform or recognise(column[~np.isnan(column)][-LATEST_VALUES:]) for column in raw.T]


class Levels:
    """`values` runs on smoothly: a price is its log, a total has no resets and an angle does not wrap.

    `stepped` marks the channels whose steps are modelled.
    """

    def __init__(self, raw: Floats, forms: Sequence[str]) -> None:
        raw = np.where(np.abs(raw) < LARGEST_VALUE, raw, np.nan)
        self.stepped, self.logged = np.isin(forms, IN_STEPS), np.isin(forms, IN_LOGS)
        self.totals, self.values = np.isin(forms, ["total"]), raw.copy()
        self.values[:, self.logged] = np.log(np.where(raw > 0, raw, np.nan)[:, self.logged])
        self._turns: dict[int, tuple[float, float]] = {}  # where each angle's range starts, and its width
        for j in np.flatnonzero(np.isin(forms, ["total", "angle"])):
            if len(column := raw[(seen := ~np.isnan(raw[:, j])), j]) < 2:
                continue
            if self.totals[j]:
                self.values[seen, j] = _without_resets(column)
            else:
                turn = full_turn(column)
                self._turns[int(j)] = -turn / 2 if column.min() < 0 else 0.0, turn
                self.values[seen, j] = np.unwrap(column, period=turn)

    def steps(self, levels: Floats) -> Floats:
        """What is modelled, of these levels."""
        return np.where(self.stepped, np.diff(levels, axis=0, prepend=np.nan), levels)

    def unlogged(self, levels: Floats) -> Floats:
        return np.where(self.logged, np.exp(np.minimum(levels, LARGEST_EXPONENT)), levels)

    def in_units(self, bands: Floats) -> Floats:
        """Forecasts, lower and upper bounds of the levels, in the user's units.

        A total does not fall. An angle's bounds stay on either side of it, so they may pass 0 or a full turn.
        """
        bands = self.unlogged(bands)
        if self.totals.any():
            from_last = np.maximum(bands[..., self.totals], held(self.values[:, self.totals])[-1])
            bands[..., self.totals] = np.maximum.accumulate(from_last, axis=1)
        for j, (start, turn) in self._turns.items():
            middle = bands[0, :, j]
            bands[..., j] = (
                start + (middle - start) % turn + (bands[..., j] - middle).clip(-turn / 2, turn / 2)
            )
        return bands


def _without_resets(total: Floats) -> Floats:
    """It ends where the total does, and rises by the median where that fell."""
    rises = np.diff(total)
    lost = np.where(rises < 0, max(float(np.median(rises)), 0.0) - rises, 0.0)
    return total - np.append(np.cumsum(lost[::-1])[::-1], 0.0)
