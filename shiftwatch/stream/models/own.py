"""A user's own model, and its adapter to what the monitor asks of a model."""

from typing import Any, ClassVar

import numpy as np

from shiftwatch.data.checks import whole
from shiftwatch.data.panel import Name
from shiftwatch.errors import InputError
from shiftwatch.kernels.jit import Floats
from shiftwatch.kernels.live.forms import LARGEST
from shiftwatch.parallel import serial_blas
from shiftwatch.stream.models import base
from shiftwatch.stream.models.layout import Layout

FEWEST_ROWS, MOST_ROWS = 20, 10_000
DTYPES = (np.bool_, np.int64, np.float64)  # saved by their places here
FITTED, RECENT = "fitted.", "recent"

# Every subclass that has a name, by that name.
DEFINED: dict[str, type["Model"]] = {}


class Model:
    """The base of your own model. The monitor watches its residuals, and fits it again after each change.

    Attributes
    ----------
    name
        What options and saved state call it. Each subclass sets its own.
    lags
        How many earlier rows a residual depends on.
    fewest_rows
        How many rows `fit` needs.
    channels
        The names of the columns. The monitor sets this.
    """

    name: ClassVar[str]
    lags: ClassVar[int] = 0
    fewest_rows: ClassVar[int] = FEWEST_ROWS
    channels: tuple[Name, ...]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" in vars(cls):
            _register(cls)

    def fit(self, rows: Floats) -> None:
        """Learn from one regime's rows, which may hold NaN. Keep the result in attributes that are arrays."""

    def residuals(self, rows: Floats) -> Floats:
        """What the fit leaves unexplained, in the shape and units of `rows`. The first `lags` are unused."""
        raise NotImplementedError(f"model {self.name!r} has no method residuals")


def _register(model: type[Model]) -> None:
    """A class that is defined again, as in a notebook, takes the old one's place."""
    from shiftwatch.stream.models import MODELS

    name, home = model.name, f"{model.__module__}.{model.__qualname__}"
    if not isinstance(name, str) or not name or name in MODELS:
        raise InputError(f"{home} needs a name that is text, and no built-in model's; not {name!r:.40}")
    if (old := DEFINED.get(name, model)).__qualname__ != model.__qualname__:
        raise InputError(f"{home} cannot be named {name!r}: {old.__module__}.{old.__qualname__} is")
    whole(f"{home}.lags", model.lags, 0, MOST_ROWS)
    whole(f"{home}.fewest_rows", model.fewest_rows, 1, MOST_ROWS)
    DEFINED[name] = model


class Adapter(base.Model):
    """Each call gets a new instance that holds only what is saved, so a restored monitor cannot differ.

    For each fitted array, `sizes` has its type under its name, and then its lengths under "name 0", ...
    """

    own: ClassVar[type[Model]]
    joint = True
    patience = 160

    @property
    def fewest_rows(self) -> int:
        return max(self.own.fewest_rows, FEWEST_ROWS + self.own.lags)

    def build(self) -> Layout:
        self.arrays = {RECENT: np.full((self.own.lags, len(self.names)), np.nan)}
        for name in (name for name in self.sizes if name.isidentifier()):
            shape = [length for key, length in self.sizes.items() if key.startswith(f"{name} ")]
            self.arrays[FITTED + name] = np.zeros(shape, DTYPES[self.sizes[name]])
        return super().build()

    def _instance(self) -> Model:
        model = self.own()
        model.channels = self.names
        return model

    def fit(self, rows: Floats) -> None:
        model = self._instance()
        with np.errstate(all="ignore"), serial_blas():
            model.fit(rows.copy())
        sizes: dict[str, int] = {}
        arrays = {RECENT: self.arrays[RECENT]}
        for name in sorted(vars(model).keys() - {"channels"}):
            array = np.asarray(value := getattr(model, name))
            code = next((k for k, dtype in enumerate(DTYPES) if np.can_cast(array.dtype, dtype)), None)
            if code is None or not name.isidentifier():
                raise TypeError(
                    f"model {self.own.name!r} keeps a {type(value).__name__} in {name!r}, "
                    "but only numbers and arrays of them can be saved"
                )
            sizes |= {name: code} | {f"{name} {axis}": length for axis, length in enumerate(array.shape)}
            arrays[FITTED + name] = array.astype(DTYPES[code], order="C")
        self.sizes, self.arrays = sizes, arrays

    def replay(self, rows: Floats, fitted: int) -> tuple[Floats, Floats]:
        self.arrays[RECENT][:] = np.nan
        return self.project(rows)

    def project(self, rows: Floats) -> tuple[Floats, Floats]:
        model, recent = self._instance(), self.arrays[RECENT]
        for name, array in self.arrays.items():
            if name != RECENT:
                view = array.view()
                view.flags.writeable = False  # rows are gone over more than once
                vars(model)[name.removeprefix(FITTED)] = view[()]
        joined = np.vstack([recent, rows])
        recent[:] = joined[len(rows) :]
        with np.errstate(all="ignore"), serial_blas():
            found = np.ma.filled(np.ma.asarray(model.residuals(joined), np.float64), np.nan)
        if found.shape != joined.shape:
            raise TypeError(
                f"model {self.own.name!r} gave residuals of shape {found.shape} for rows of {joined.shape}"
            )
        found = np.ascontiguousarray(found[len(recent) :])
        residuals = np.where(np.isfinite(found), found.clip(-LARGEST, LARGEST), np.nan)
        return residuals, residuals
