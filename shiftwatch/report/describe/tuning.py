"""The pictures of how a network's factors, order and penalties were chosen."""

import numpy as np

from shiftwatch.batch.fnets.result import Network
from shiftwatch.batch.fnets.tuning import Curve, FactorNumber
from shiftwatch.report.describe.tables import sentences, table_of
from shiftwatch.report.picture import SEQUENTIAL, Axis, Floats, Graph, Grid, Section

CONSTANTS_TO_A_CELL = 5


def tuning_sections(network: Network) -> list[Section]:
    tuning, tiles = network.tuning, list[Grid | Graph]()
    if tuning.penalty:
        curves = {str(order): curve for order, curve in tuning.penalty.items()}
        tiles.append(_losses("The VAR", "penalty", "order", curves))
    if tuning.eta:
        tiles.append(_losses("CLIME", "eta", "", {"": tuning.eta}))
    note = (
        "The loss at each value tried, less the least, which is outlined. Dark is good; grey was not tried."
    )
    factors = [] if tuning.factors is None else [_factor_section(tuning.factors, network.settings["factors"])]
    return factors + ([Section("Tuning", note, tiles=tiles, across=2)] if tiles else [])


def _losses(title: str, name: str, side: str, curves: dict[str, Curve]) -> Grid:
    tried = max((curve.values for curve in curves.values()), key=len)
    excess = np.full((len(curves), len(tried)), np.nan)
    for row, curve in zip(excess, curves.values(), strict=True):
        row[: len(curve.losses)] = np.where(np.isfinite(curve.losses), curve.losses, np.nan)
    y, x = np.unravel_index(np.nan_to_num(excess, nan=np.inf).argmin(), excess.shape)
    excess -= excess[y, x]
    # The densest fits are so bad that a scale which held them would show nothing else.
    top = np.median(excess[excess > 0]) * 2 if (excess > 0).any() else 1.0
    axes = _axis(name, tried), Axis(side, len(curves), list(curves), every=True)
    return Grid(
        title, excess, *axes, (0.0, float(top)), SEQUENTIAL, outlines=np.array([[x, x + 1.0, y, y + 1]])
    )


def _factor_section(number: FactorNumber, taken: int) -> Section:
    ratios = number.ratios[None]
    counts = Axis("factors", ratios.size, [str(b + 1) for b in range(ratios.size)], every=True)
    limits = 1.0, max(float(ratios.max()), 1.01)
    tiles: list[Grid | Graph] = [
        Grid("Eigenvalue ratio", ratios, counts, Axis("", 1, [""]), limits, SEQUENTIAL)
    ]
    if paths := list(number.paths.values()):
        agreed = np.array([np.where(path.variances == 0, path.counts, np.nan) for path in paths])
        x = _axis("constant", paths[0].constants[::CONSTANTS_TO_A_CELL])
        y = Axis("criterion", len(paths), list(number.paths), every=True)
        values = agreed[:, ::CONSTANTS_TO_A_CELL]
        tiles.insert(0, Grid("Factors counted", values, x, y, (0.0, float(ratios.size)), SEQUENTIAL))
    note = sentences(
        f"Taken out: {taken}.",
        "As its constant grows, a criterion counts fewer factors. It answers with the second count on which "
        "all subsamples agree; grey is where they differ."
        if paths
        else "There are too few channels for the information criteria.",
    )
    line = {name: str(count) for name, count in number.counts.items()}
    return Section("Number of factors", note, tiles=tiles, across=2, table=table_of([line], 1, line))


def _axis(title: str, values: Floats) -> Axis:
    return Axis(title, len(values), [f"{value:.2g}" for value in values])
