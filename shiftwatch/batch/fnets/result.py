"""The answer of `network`: three networks among the channels."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from shiftwatch.batch.fnets.forecasting import predict
from shiftwatch.batch.fnets.model import Model
from shiftwatch.batch.fnets.precision import partial_correlations
from shiftwatch.batch.fnets.stationary import Stationary
from shiftwatch.batch.fnets.tuning import Tuning
from shiftwatch.batch.result import Result
from shiftwatch.data.checks import choice
from shiftwatch.data.panel import Name
from shiftwatch.parallel import serial_blas
from shiftwatch.stats.design import Floats

KINDS = ("granger", "contemporaneous", "long-run")
EDGE_FIELDS = ("network", "source", "target", "weight", "lag", "score")


@dataclass(frozen=True, eq=False, repr=False)
class Network(Result):
    """A factor-adjusted VAR, in the user's units.

    `transition[lag - 1][target, source]` are its coefficients. `idiosyncratic_acv[lag][earlier, later]`
    are the autocovariances without the factors. `precision` inverts the innovations' covariance, and
    `long_run` the spectral density at frequency 0. `settings` holds the options, with each choice made,
    and `tuning` the criteria and curves behind those choices. `notes` tells which channels were fitted
    by their steps, and which perhaps should be.
    """

    names: tuple[Name, ...]
    transition: Floats
    idiosyncratic_acv: Floats
    precision: Floats
    long_run: Floats
    settings: dict[str, Any]
    _model: Model
    _scores: dict[str, Floats] = field(default_factory=dict)
    tuning: Tuning = field(default_factory=lambda: Tuning(None, {}, None))
    notes: tuple[str, ...] = ()
    _restored: Callable[[Floats], Floats] = np.asarray

    def __repr__(self) -> str:
        counts = ", ".join(f"{np.count_nonzero(self._weights(kind).any(axis=0))} {kind}" for kind in KINDS)
        chosen = ", ".join(f"{name}={self.settings[name]}" for name in ("factors", "order"))
        return f"Network(channels={len(self.names)}, {chosen}, edges: {counts})" + "".join(
            f"\n{note}" for note in self.notes
        )

    def edges(self, kind: str = "granger") -> list[tuple[Name, Name, dict[str, Any]]]:
        """`(source, target, attributes)`, surest first, as `networkx.DiGraph` and `Graph` take them.

        A Granger edge's weight is its coefficient at its surest lag; the others' are partial correlations.
        Its score is its distance from 0 in standard errors.
        """
        weights = self._weights(choice("kind", kind, KINDS))
        scores = np.where(weights != 0, self._scores[kind], -1.0)
        edges = []
        for target, source in np.argwhere(weights.any(axis=0)):
            lag = int(scores[:, target, source].argmax())
            attributes = {
                "weight": float(weights[lag, target, source]),
                "lag": lag + 1 if kind == "granger" else 0,
                "score": float(scores[lag, target, source]),
            }
            edges.append((self.names[source], self.names[target], attributes))
        return sorted(edges, key=lambda edge: -edge[2]["score"])

    def adjacency(self, kind: str = "granger") -> Floats:
        """`[target, source]`, free of units: standardised coefficients, or partial correlations."""
        weights = self._weights(choice("kind", kind, KINDS))
        if kind != "granger":
            return weights[0] + weights[0].T
        spread = self._model.scale * np.where(self._model.varies, self._model.values.std(axis=0), 1.0)
        surest = np.where(weights != 0, self._scores[kind], -1.0).argmax(axis=0)
        return np.take_along_axis(weights, surest[None], axis=0)[0] * spread / spread[:, None]

    @serial_blas()
    def forecast(self, horizon: int = 1, *, restricted: bool = True) -> Floats:
        """The next rows, horizon x channels. `restricted` takes the factors to have a static form."""
        return self._restored(predict(self._model, horizon, restricted)[0])

    def records(self) -> list[dict[str, Any]]:
        """The edges of all three networks."""
        return [
            {"kind": "edge", "network": kind, "source": source, "target": target, **attributes}
            for kind in KINDS
            for source, target, attributes in self.edges(kind)
        ]

    def to_frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self.records(), columns=EDGE_FIELDS)

    def _of(self, source: Stationary, stop: int) -> "Network":
        """The same fit, knowing that its rows are those of `source` up to `stop`."""
        settings, restored = (
            self.settings | {"transform": source.transform},
            partial(source.restored, stop=stop),
        )
        return replace(self, settings=settings, notes=tuple(source.notes), _restored=restored)

    def _weights(self, kind: str) -> Floats:
        """`[lag, target, source]`, with each undirected edge once."""
        if kind == "granger":
            return self.transition
        precision = self.precision if kind == "contemporaneous" else self.long_run
        return np.tril(partial_correlations(precision))[None]
