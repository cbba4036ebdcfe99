"""What the models of the form `y = Bx + e` share. They are watched through the scores `x e'`."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.live.linear import linear_residuals
from shiftwatch.parallel import serial_blas
from shiftwatch.stats.design import lagged, least_squares
from shiftwatch.stream.models.base import Evidence, Model, Moved
from shiftwatch.stream.models.fits import Shift, find_shift, fit_robustly
from shiftwatch.stream.models.layout import COEFFICIENTS, OWN_ASPECTS
from shiftwatch.stream.models.scales import finite, robust_scale

MOST_EQUATIONS = 50  # a change is described in at most this many
LOSS_FREEDOM = 5.0


def enlarge_fitted(residuals: Floats, weights: Ints | int) -> None:
    """Make the residuals of fitted rows as large as those of the rows to come will be."""
    share = np.minimum(weights / len(residuals), 0.5)
    residuals += (residuals - robust_scale(residuals)[0]) * (share / (1 - share))


class Linear(Model):
    """Subclasses say in `sides` what x and y are. Their first residuals and regressors are e and x."""

    aspects: ClassVar[tuple[str, ...]] = (*OWN_ASPECTS, COEFFICIENTS)
    joint = True
    patience = 160

    def allocate(self, responses: int, regressors: int, **others: tuple[int, ...]) -> None:
        columns = len(self.names)
        shapes = others | {"centre": (columns,), "scale": (columns,), "noise": (responses,)}
        shapes["weights"] = (responses, regressors)
        self.arrays = {name: np.zeros(shape) for name, shape in shapes.items()}

    def resize(self, **sizes: int) -> None:
        if self.sizes | sizes != self.sizes:
            old = self.arrays
            self.sizes |= sizes
            self.layout = self.build()
            self.arrays |= {
                name: array for name, array in old.items() if array.shape == self.arrays[name].shape
            }

    def sides(self, series: Floats) -> tuple[Floats, Floats]:
        """The x and y of the next rows. By default y is the last column."""
        return series[:, :-1], series[:, -1:]

    def solve(self, x: Floats, y: Floats) -> Floats:
        return least_squares(x, y)

    def describe(self, response: int, regressor: int, before: float, after: float) -> Moved:
        """A change of one weight, in the user's names and units."""
        unit = float(self.arrays["scale"][-1]) / float(self.arrays["scale"][regressor])
        return Moved(self.names[regressor], finite(before * unit), finite(after * unit))

    def standardised(self, rows: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.clip((rows - self.arrays["centre"]) / self.arrays["scale"], -1e100, 1e100)

    def fit(self, rows: Floats) -> None:
        self.arrays["centre"][:], self.arrays["scale"][:] = robust_scale(rows)
        with serial_blas():
            series = self.fit_series(self.standardised(rows))
            self.rewind()
            self.arrays["weights"][:], self.arrays["noise"][:] = fit_robustly(*self.sides(series), self.solve)

    def fit_series(self, standard: Floats) -> Floats:
        """Choose sizes, and return what `sides` is to be applied to."""
        return standard

    def rewind(self) -> None:
        if "recent" in self.arrays:
            self.arrays["recent"][:] = np.nan

    def with_lags(self, series: Floats) -> Floats:
        """The lags of each of the next rows. `arrays["recent"]` carries them from one batch to the next."""
        recent = self.arrays["recent"]
        joined = np.vstack([recent, series])
        recent[:] = joined[-len(recent) :]
        return lagged(joined, len(recent))

    def replay(self, rows: Floats, fitted: int) -> tuple[Floats, Floats]:
        self.rewind()
        return self.project(rows, fitted)

    def project(self, rows: Floats, fitted: int = 0) -> tuple[Floats, Floats]:
        return self.regress(self.standardised(rows), fitted)

    def regress(self, series: Floats, fitted: int) -> tuple[Floats, Floats]:
        x, y = (np.array(side, order="C") for side in self.sides(series))
        weights, residuals = self.arrays["weights"], np.empty_like(y)
        linear_residuals(x, y, weights, self.arrays["noise"], residuals)
        if fitted > 0:
            enlarge_fitted(residuals[:fitted], np.count_nonzero(weights, axis=1))
        return residuals, x

    def design(self, response: int, evidence: Evidence) -> Floats:
        """The x of one equation."""
        return evidence.regressors[:, : self.arrays["weights"].shape[1]]

    def units(self) -> Floats:
        return self.arrays["scale"][-len(self.arrays["weights"]) :]

    def suspect(self, response: int, regressor: int) -> int:
        """The column of `design` that a regressor's score points to."""
        return regressor

    def weight(self, response: int, column: int) -> float:
        return float(self.arrays["weights"][response, column])

    def shifts(self, pairs: Ints, evidence: Evidence, split: int) -> Iterator[tuple[int, Shift]]:
        """For each equation that the pairs point to, the weights that changed in it."""
        suspects = dict(pairs[::-1].tolist())
        for response in list(dict.fromkeys(pairs[:, 0].tolist()))[:MOST_EQUATIONS]:
            x = self.design(response, evidence)[split:]
            suspect = self.suspect(response, suspects[response])
            yield response, find_shift(x, evidence.residuals[split:, response], suspect)

    def explain(self, pairs: Ints, evidence: Evidence, split: int) -> list[Moved]:
        found = [
            (gain, response, term, step)
            for response, shift in self.shifts(pairs, evidence, split)
            for term, step, gain in zip(*shift, strict=True)
        ]
        clear = sorted((item for item in found if item[0] > 0), key=lambda item: -item[0]) or found[:1]
        return [
            self.describe(k, j, self.weight(k, j), self.weight(k, j) + float(step)) for _, k, j, step in clear
        ]

    def losses(self, pairs: Ints, evidence: Evidence, split: int) -> Floats | None:
        """By Student's likelihood, so that one wild row does not decide the place."""
        total = np.zeros(len(evidence.rows))
        for response, shift in self.shifts(pairs, evidence, split):
            old = evidence.residuals[:, response]
            if shift.gains[0] > 0 and not np.isnan(old[:split]).all():
                new = old - np.nan_to_num(self.design(response, evidence)[:, shift.terms]) @ shift.steps
                old, new = old - np.nanmedian(old[:split]), new - np.nanmedian(new[split:])
                width = LOSS_FREEDOM**0.5 * max(1.5 * np.nanmedian(np.abs(old[:split])), 1e-9)
                # hypot, since squares can overflow
                total += 2 * np.nan_to_num(np.log(np.hypot(old, width)) - np.log(np.hypot(new, width)))
        return total if total.any() else None
