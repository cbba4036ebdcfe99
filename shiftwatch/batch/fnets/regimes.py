"""A network for each regime, and the edges that differ from one regime to the next."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from shiftwatch.batch.fnets.estimation import estimate, evidence
from shiftwatch.batch.fnets.evidence import discoveries, weaker_way
from shiftwatch.batch.fnets.model import Model
from shiftwatch.batch.fnets.options import FEWEST_ROWS, Options, most_factors
from shiftwatch.batch.fnets.result import KINDS, Network
from shiftwatch.batch.fnets.transition import as_transition
from shiftwatch.batch.result import Result
from shiftwatch.batch.segment import segment
from shiftwatch.data.checks import change_rows, choice
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.parallel import with_progress
from shiftwatch.stats.design import Floats

DIFFERENCE_FIELDS = ("change", "network", "source", "target", "lag", "how", "before", "after", "score")


@dataclass(frozen=True, eq=False, repr=False)
class RegimeNetworks(Result):
    """`networks[k]` is fitted to the rows from `changes[k - 1]` up to `changes[k]`.

    Each of `differences` is an edge that, at a change, `appeared`, `vanished` or `changed sign`.
    """

    changes: list[int]
    networks: list[Network]
    differences: list[dict[str, Any]]

    def __repr__(self) -> str:
        return f"RegimeNetworks(changes={self.changes}, differences={len(self.differences)})"

    @property
    def notes(self) -> tuple[str, ...]:
        return self.networks[0].notes

    def records(self) -> list[dict[str, Any]]:
        return [{"kind": "difference", **difference} for difference in self.differences]

    def to_frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self.differences, columns=DIFFERENCE_FIELDS)


def resolve_changes(data: Panel, changes: Any) -> list[int]:
    """The rows that a user's `changes` option stands for."""
    if isinstance(changes, str):
        choice("changes", changes, ("auto",))
        kept = [0]
        for change in segment(data).changes:
            if kept[-1] + FEWEST_ROWS <= change <= len(data) - FEWEST_ROWS:
                kept.append(change)
        return kept[1:]
    return change_rows(changes, len(data))


def estimate_regimes(data: Panel, changes: list[int], options: Options) -> RegimeNetworks:
    spans = list(pairwise([0, *changes, len(data)]))
    for start, stop in spans:
        if stop - start < FEWEST_ROWS:
            raise InputError(
                f"each regime needs at least {FEWEST_ROWS} rows, and rows {start:,} to {stop - 1:,} are "
                f"{stop - start}: leave out a change"
            )
    models = [_model(data, span, options) for span in with_progress(spans, len(spans), "Fitting regimes")]
    # A factor left in one regime and taken from the next would show as a host of changed edges.
    fullest = max(models, key=lambda model: model.factors)
    for k, (start, stop) in enumerate(spans):
        factors = min(fullest.factors, most_factors(stop - start, len(data.names), options.folds))
        if models[k].factors < factors:
            shared = replace(options, factors=factors, factor_model=fullest.chosen.factor_model)
            models[k] = _model(data, (start, stop), shared)
    networks = [estimate(model) for model in models]
    differences = [
        {"change": change, **difference}
        for change, pair in zip(changes, pairwise(networks), strict=True)
        for kind in KINDS
        for difference in _differences(*pair, kind, options.alpha)
    ]
    return RegimeNetworks(changes, networks, differences)


def _model(data: Panel, span: tuple[int, int], options: Options) -> Model:
    try:
        return Model(data[slice(*span)], options)
    except InputError as error:
        raise InputError(f"in rows {span[0]:,} to {span[1] - 1:,}: {error}") from None


def _differences(first: Network, second: Network, kind: str, alpha: float) -> list[dict[str, Any]]:
    """The edges that came, went or turned, and whose refitted values differ by more than chance."""
    order = max(len(first.transition), len(second.transition))
    before, after = (
        _padded(network._weights(kind), order if kind == "granger" else 1) for network in (first, second)
    )
    support = np.hstack(list((before != 0) | (after != 0)))
    earlier, later = (evidence(network._model, kind, order) for network in (first, second))
    if kind == "granger":
        scores = as_transition(earlier.scores_against(later, support))
    else:
        scores = weaker_way(earlier.scores_against(later, support | support.T))[None]
    differences = []
    differs = (np.sign(before) != np.sign(after)) & discoveries(scores, alpha)
    for lag, target, source in np.argwhere(differs).tolist():
        place = lag, target, source
        was, now = float(before[place]), float(after[place])
        differences.append(
            {
                "network": kind,
                "source": first.names[source],
                "target": first.names[target],
                "lag": lag + 1 if kind == "granger" else 0,
                "how": "appeared" if was == 0 else "vanished" if now == 0 else "changed sign",
                "before": was,
                "after": now,
                "score": float(scores[place]),
            }
        )
    return sorted(differences, key=lambda difference: -difference["score"])


def _padded(weights: Floats, lags: int) -> Floats:
    return np.pad(weights, ((0, lags - len(weights)), (0, 0), (0, 0)))
