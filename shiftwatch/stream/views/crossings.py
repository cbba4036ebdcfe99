"""What the kernel stopped for, as values."""

from typing import NamedTuple

import numpy as np

from shiftwatch.kernels.jit import Bools
from shiftwatch.kernels.live.memory import ALONE, CORROBORATED
from shiftwatch.kernels.live.plain import BURST, NOISE, SCALES
from shiftwatch.kernels.live.tuning import TUNING
from shiftwatch.stream.block import Block

MODEL_VIEW = -1  # as the residual: the model view's families cross, and only locating names a channel


class Crossing(NamedTuple):
    at: int
    score: float
    scale: int  # of the plain view, or the model view's window
    residual: int = MODEL_VIEW
    record: float = 0.0  # for the plain view's distance, with its sign, in the residual's units or as a share

    @property
    def is_plain(self) -> bool:
        return self.residual != MODEL_VIEW


def plain_crossings(block: Block) -> list[Crossing]:
    """Strongest first. Each is at the shortest scale that crossed."""
    found, plain = [], block.arrays.plain
    for j in (plain["excess"] >= 1).nonzero()[0].tolist():
        view = plain[j]
        ratios, bars, margins = view["ratios"].tolist(), view["bars"].tolist(), view["margins"].tolist()
        excesses = [
            abs(r - bar) / margin[r < 0] for r, bar, margin in zip(ratios, bars, margins, strict=True)
        ]
        least = min(max(excesses[BURST:]), 1.0) * (1 - 1e-9)  # the switch may just have widened them
        scale = next(s for s in range(BURST, SCALES) if excesses[s] >= least)
        inverse = view["inverse_records"].item(scale, int(ratios[scale] < 0)) * (
            1.0 if scale == NOISE else float(view["unit"])
        )
        record = float(view["size"]) / max(inverse, 1e-300)
        found.append(
            Crossing(
                block.rows - 1, float(view["excess"]), scale, j, record if ratios[scale] > 0 else -record
            )
        )
    return sorted(found, key=lambda crossing: -crossing.score)


def model_crossing(block: Block) -> Crossing:
    ratios = block.arrays.ratios.tolist()
    return Crossing(block.rows - 1, max(ratios), ratios.index(max(ratios)))


def heard_by_model(block: Block) -> Bools:
    """The residuals that may have a part in a crossing of the model view."""
    plain, voices = block.arrays.plain, block.arrays.voices[: block.layout.residuals]
    fresh = np.where(plain["bars"] == 0, np.abs(plain["ratios"]), 0.0)[:, BURST:].max(axis=1)
    is_unusual = fresh >= TUNING.corroboration * (1 - 1e-9) * plain["margins"][:, BURST, 0]
    return np.asarray((voices == ALONE) | (voices == CORROBORATED) & is_unusual)


def present_severity(block: Block, residual: int) -> float:
    return float(max(map(abs, block.arrays.plain["ratios"][residual, BURST:].tolist())))
