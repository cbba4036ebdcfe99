"""The block's records by the names of their fields, and its rows, bins and tables in little room."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.errors import StateError
from shiftwatch.kernels.live.cycles import MOST_CYCLES
from shiftwatch.stream.block import Block
from shiftwatch.stream.state.container import fill
from shiftwatch.stream.state.squeezing import squeeze, unsqueeze

Saved = Mapping[str, NDArray[Any]]


@cache
def fields_of(dtype: np.dtype[Any]) -> str:
    """Such as "rows:i level:f table:f130": each field's name, kind, and number of words if that is not 1."""
    described = ((name, dtype[name].base.kind, dtype[name].itemsize // 8) for name in dtype.names or ())
    return " ".join(f"{name}:{kind}{words if words > 1 else ''}" for name, kind, words in described)


def named(fields: str, words: NDArray[Any]) -> NDArray[Any]:
    """Records, from words that are laid out as `fields` says."""
    parts = (field.split(":") for field in fields.split())
    return words.view([(name, f"{kind[0]}8", (int(kind[1:]),) if kind[1:] else ()) for name, kind in parts])


def fill_records(records: NDArray[Any], fields: str, words: NDArray[Any]) -> None:
    """A field that the saved ones lack keeps its value."""
    if fields == fields_of(records.dtype):
        fill(records.view(np.int64), {"a record": words}, "a record")
        return
    old = named(fields, words)
    for name in set(old.dtype.names or ()) & set(records.dtype.names or ()):
        records[name] = old[name].reshape(records[name].shape)


def _phases(block: Block) -> NDArray[np.int64]:
    """The rows of each column's table that are in use."""
    is_used = np.arange(MOST_CYCLES) < block.arrays.columns["cycles"][:, None]
    return np.asarray((block.arrays.cycles["phases"] * is_used).sum(axis=1))


def condensed(block: Block) -> dict[str, NDArray[Any]]:
    """Arrays that are mostly empty, repeated or regular."""
    arrays = block.arrays
    differs, widens = arrays.raw.view(np.int64) != arrays.history.view(np.int64), arrays.sizes != 1
    saved = {"differs": np.packbits(differs), "raw": arrays.raw[differs]}
    saved |= {"widens": np.packbits(widens), "sizes": arrays.sizes[widens]}
    steps = np.diff(arrays.times.T, prepend=0)
    saved["times"] = squeeze(steps) if steps.any() else np.empty(0, np.uint8)
    saved["tables"] = np.concatenate([arrays.tables[j, :count] for j, count in enumerate(_phases(block))])
    return saved | {f"means.{g}": bins for g, bins in enumerate(closed_bins(block))}


def expand(block: Block, saved: Saved) -> None:
    phases, cycles, counts = _phases(block), block.arrays.cycles, block.arrays.columns["cycles"]
    is_used = np.arange(MOST_CYCLES) < counts[:, None]
    fits = (cycles["first"] == cycles["phases"].cumsum(axis=1) - cycles["phases"]) & (cycles["phases"] >= 2)
    fits &= (cycles["phase"] < cycles["phases"]) & ((cycles["phase"] >= 0) | (cycles["count"] == 0))
    fits &= (cycles["calendar"] == 0) | (cycles["phases"] == 31)
    if not (fits[is_used].all() and counts.max() <= MOST_CYCLES and phases.sum() == len(saved["tables"])):
        raise StateError("the saved monitor is damaged: its cycles do not fit its settings")
    block.make_room(int(phases.max()))
    for j, stop in enumerate(phases.cumsum().tolist()):
        block.arrays.tables[j, : phases[j]] = saved["tables"][stop - phases[j] : stop]
    block.arrays.sizes[_unpacked(saved["widens"], block)] = saved["sizes"]
    expand_rows(block, saved)


def expand_rows(block: Block, saved: Saved) -> None:
    """The kept rows as they came, their times and the bins. `history` and the grids must be in place."""
    arrays, grids = block.arrays, block.arrays.grids
    arrays.raw[:] = arrays.history
    arrays.raw[_unpacked(saved["differs"], block)] = saved["raw"]
    if len(saved["times"]):
        arrays.times[:] = unsqueeze(saved["times"], "int64", arrays.times.T.shape).cumsum(axis=1).T
    is_whole = min(grids[name].min() for name in ("first", "length", "closed")) >= 0
    is_whole &= (grids["wrapped"] == grids["closed"] - grids["closed"] % np.maximum(grids["length"], 1)).all()
    if not (is_whole and (grids["first"] + grids["length"]).max() <= len(arrays.bins)):
        raise StateError("the saved monitor is damaged: its bins do not fit its settings")
    for g, bins in enumerate(closed_bins(block)):
        if len(bins):
            fill(bins, saved, f"means.{g}")


def _unpacked(bits: NDArray[Any], block: Block) -> NDArray[np.bool_]:
    return np.asarray(np.unpackbits(bits)[: block.arrays.raw.size].reshape(block.arrays.raw.shape) == 1)


def closed_bins(block: Block) -> list[NDArray[np.float32]]:
    grids = block.arrays.grids
    spans = zip(grids["first"], np.minimum(grids["closed"], grids["length"]), strict=True)
    return [block.arrays.bins[first : first + count] for first, count in spans]
