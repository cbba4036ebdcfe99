"""What a monitor asks of its model, and the default model, which watches each channel as it is."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats, Ints
from shiftwatch.kernels.live.predictor import LAGS
from shiftwatch.stream.models.layout import OWN_ASPECTS, Layout, own_families
from shiftwatch.stream.settings import Settings


class Evidence(NamedTuple):
    """A regime's kept rows from row `first` on, and what the model made of them."""

    first: int
    rows: Floats
    residuals: Floats
    regressors: Floats

    def part(self, start: int, stop: int | None = None) -> "Evidence":
        return Evidence(self.first + start, *(table[start:stop] for table in self[1:]))


class Moved(NamedTuple):
    """One thing that changed, in the user's terms."""

    channel: Name
    before: float | None
    after: float | None
    term: str | None = None


class Model:
    """Turns prepared rows into residuals, and into regressors that the residuals should be independent of.

    The views do the rest. A model's saved state is `sizes` and `arrays`. Where it takes a response,
    that is the last column of the rows and the last of `names`.
    """

    aspects: ClassVar[tuple[str, ...]] = OWN_ASPECTS
    needs_target: ClassVar[bool] = False
    channel_limits: ClassVar[tuple[int, int]] = (1, 2000)
    option_limits: ClassVar[dict[str, tuple[int, int]]] = {"order": (0, LAGS)}
    # Whether residuals depend on one another's channels, so that a change ends the regime of them all.
    joint: ClassVar[bool] = False
    # So many rows without a residual ask for a new fit; 0 for never.
    patience: ClassVar[int] = 0

    def __init__(self, settings: Settings, names: tuple[Name, ...]) -> None:
        self.settings, self.names = settings, names
        self.sizes: dict[str, int] = {}
        self.arrays: dict[str, NDArray[Any]] = {}
        self.layout = self.build()

    @classmethod
    def check(cls, settings: Settings) -> None:
        for option in ("order", "factors"):
            value = getattr(settings, option)
            if value is not None and option not in cls.option_limits:
                raise InputError(f"model {settings.model!r} has no use for {option}")
            if (
                value is not None
                and not cls.option_limits[option][0] <= value <= cls.option_limits[option][1]
            ):
                least, most = cls.option_limits[option]
                raise InputError(f"{option} must be from {least} to {most} for model {settings.model!r}")

    @property
    def fewest_rows(self) -> int:
        """The rows that a regime needs before it can be fitted."""
        return 20

    @property
    def own_order(self) -> int | None:
        """The order of each residual's own predictor, where it is not to be chosen."""
        return self.settings.order

    def build(self) -> Layout:
        """Allocate `arrays` for `sizes`, and say how the residuals are to be scored."""
        return Layout(len(self.names), own_families(len(self.names), 1.0))

    def fit(self, rows: Floats) -> None:
        """Fit to one regime's rows, which may hold NaN. It may change `sizes`, and `layout` with them."""

    def replay(self, rows: Floats, fitted: int) -> tuple[Floats, Floats]:
        """`project` from the start of the regime. The first `fitted` rows were in the fit."""
        return self.project(rows)

    def project(self, rows: Floats) -> tuple[Floats, Floats]:
        """Residuals and regressors of the next rows. They must not depend on how rows are batched."""
        return rows, rows

    def units(self) -> Floats:
        """What 1 of each residual is in the user's units, so that its record outlasts a new fit."""
        return np.ones(self.layout.residuals)

    def name_of(self, residual: int) -> Name:
        return self.names[self.column_of(residual) or 0]

    def column_of(self, residual: int) -> int | None:
        """The column whose own part it is, if it is one's."""
        return residual

    def values_of(self, residual: int, evidence: Evidence) -> Floats:
        """The series whose level, spread or dynamics is reported when the residual's has changed."""
        return evidence.rows[:, residual]

    def explain(self, pairs: Ints, evidence: Evidence, split: int) -> list[Moved]:
        """Describe a change in the products of these (residual, regressor) pairs, strongest first."""
        raise NotImplementedError

    def losses(self, pairs: Ints, evidence: Evidence, split: int) -> Floats | None:
        """Each row's loss under a fit to the rows before `split`, less that under a fit to the rest."""
        return None
