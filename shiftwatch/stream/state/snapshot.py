"""A monitor's saved form. Any change to what is saved needs a new VERSION and a migration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.errors import StateError
from shiftwatch.kernels.live.runs import BLOCKS
from shiftwatch.stream.channels import Channels
from shiftwatch.stream.detect.detector import Detector
from shiftwatch.stream.detect.engine import Engine
from shiftwatch.stream.prepare.gathering import Gathering
from shiftwatch.stream.refine.crossing import SUMS, Crossing
from shiftwatch.stream.settings import LEAST_BUDGET, MOST_BUDGET, Settings
from shiftwatch.stream.state.container import fill, pack, unpack
from shiftwatch.stream.state.squeezing import squeeze, unsqueeze

Saved = Mapping[str, NDArray[Any]]

KIND, VERSION = "monitor", 2
BARS = "bars."
# Bytes a channel, without a cycle and with one. Compression takes time, so only state past these gets it.
ROOM, ROOM_WITH_CYCLE, HEADER_ROOM = 48_000, 128_000, 3000
# The engine's arrays that are saved whole. Records are seen as their 8-byte words.
WHOLE = (
    "clock",
    "channels",
    "regressors",
    "grid",
    "ratios",
    "limits",
    "totals",
    "marks",
    "variances",
    "history",
    "cells",
    "columns",
    "cycles",
    "grids",
    "runs",
    "dense_limits",
    "rates",
    "caps",
    "laws",
    "records",
)


def save(
    settings: Mapping[str, Any], detector: Detector | None, channels: Channels, gathering: Gathering | None
) -> bytes:
    header: dict[str, Any] = {"settings": settings}
    arrays: dict[str, NDArray[Any]] = {}
    if gathering is not None:
        header["bars"], own = gathering.state()
        arrays = {BARS + name: array for name, array in own.items()}
    if detector is None:
        return pack(KIND, VERSION, header, arrays)
    engine, names = detector.engine, detector.model.names
    reported, arrays["calm"] = detector.reporter.saved()
    header |= reported | {
        "names": names,
        "channels": None
        if channels.names == names[: len(names) - detector.kind.needs_target]
        else channels.names,
        "is_full": channels.is_full,
        "sizes": detector.model.sizes,
        "start": detector.start,
        "fit_stop": detector.fit_stop,
        "pending": detector.pending,
        "budget": engine.budget,
        "dated": engine.dated,
    }
    arrays |= _whole(detector) | _condensed(engine)
    room = np.where(engine.arrays.cycles["phases"] > 0, ROOM_WITH_CYCLE, ROOM).sum() - HEADER_ROOM
    if sum(array.nbytes for array in arrays.values()) > room and not detector.model.joint:
        large = {name: array for name, array in arrays.items() if array.nbytes > 1000 and array.itemsize > 1}
        header["squeezed"] = {name: [array.dtype.name, array.shape] for name, array in large.items()}
        arrays |= {name: squeeze(array) for name, array in large.items()}
    return pack(KIND, VERSION, header, arrays)


def read(data: bytes) -> tuple[int, dict[str, Any], dict[str, NDArray[Any]]]:
    version, header, arrays = unpack(data, KIND, VERSION)
    try:
        for name, (dtype, shape) in header.pop("squeezed", {}).items():
            arrays[name] = unsqueeze(arrays[name], dtype, shape)
    except StateError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise StateError(f"the saved monitor is damaged: {error}") from None
    return version, header, arrays


def restore(
    version: int, settings: Settings, channels: Channels, header: Mapping[str, Any], saved: Saved
) -> Detector | None:
    """Kernels trust shapes, so arrays are built from the settings and only filled from what was saved."""
    if "names" not in header:
        return None
    detector = Detector(settings, tuple(header["names"]))
    if header["sizes"] != detector.model.sizes:
        detector.model.sizes = {name: int(size) for name, size in header["sizes"].items()}
        detector.model.layout = detector.model.build()
        detector.engine = detector.new_engine()
    detector.start, detector.fit_stop = int(header["start"]), int(header["fit_stop"])
    if header["pending"]:
        pending = Crossing(*header["pending"])
        detector.pending = pending._replace(residuals=tuple(pending.residuals))
    names = detector.model.names
    channels.names = tuple(header.get("channels") or names[: len(names) - detector.kind.needs_target])
    if version == 1:
        from shiftwatch.stream.state.version_1 import migrate

        migrate(detector, header, saved)
        return detector
    channels.is_full = bool(header["is_full"])
    for name, array in _whole(detector).items():
        fill(array, saved, name)
    detector.engine.budget, detector.engine.dated = header["budget"], bool(header["dated"])
    detector.reporter.restore(header, saved["calm"])
    _expand(detector.engine, saved)
    _check(detector, channels)
    return detector


def _check(detector: Detector, channels: Channels) -> None:
    """What would otherwise fail only at some later row."""
    engine, pending, names = detector.engine, detector.pending, detector.model.names
    incident, period = detector.reporter.incident, detector.settings.period
    blind = 1 + 2 * (period if isinstance(period, int) else 0)
    holds = {
        "regime": 0 <= detector.start <= engine.rows + blind and detector.fit_stop >= 0,
        "budget": LEAST_BUDGET <= engine.budget <= MOST_BUDGET,
        "channels": set(names[: len(names) - detector.kind.needs_target]) <= set(channels.names),
        "past regimes": bool(detector.reporter.regimes.known),
        "last incident": incident is None or incident.calm.shape == (2, len(names)),
        "pending alarm": pending is None
        or (
            pending.at in range(engine.rows)
            and pending.window in range(len(engine.arrays.windows))
            and pending.view in range(SUMS, len(BLOCKS))
            and all(j in range(engine.layout.residuals) for j in pending.residuals)
        ),
    }
    if wrong := [part for part, is_sound in holds.items() if not is_sound]:
        raise StateError(f"the saved monitor is damaged, in its {wrong[0]}")


def restore_bars(gathering: Gathering, header: Mapping[str, Any], saved: Saved) -> None:
    own = {name.removeprefix(BARS): array for name, array in saved.items() if name.startswith(BARS)}
    gathering.restore(header["bars"], own)


def _whole(detector: Detector) -> dict[str, NDArray[Any]]:
    engine = detector.engine
    arrays = {name: getattr(engine.arrays, name) for name in WHOLE}
    arrays = {name: array.view(np.int64) if array.dtype.names else array for name, array in arrays.items()}
    arrays |= {"links": engine.links, "inherited": engine.inherited, "moments": engine.score_moments}
    return arrays | {f"model.{name}": array for name, array in detector.model.arrays.items()}


def _condensed(engine: Engine) -> dict[str, NDArray[Any]]:
    """Arrays that are mostly empty, repeated or regular."""
    arrays = engine.arrays
    differs = arrays.raw.view(np.int64) != arrays.history.view(np.int64)
    steps = np.diff(arrays.times.T, prepend=0)
    saved = {"differs": np.packbits(differs), "raw": arrays.raw[differs]}
    saved["times"] = squeeze(steps) if steps.any() else np.empty(0, np.uint8)
    saved["profiles"] = np.concatenate(
        [arrays.profiles[j, :n] for j, n in enumerate(arrays.cycles["phases"])]
    )
    for g, bins in enumerate(_closed_bins(engine)):
        saved[f"means.{g}"] = bins[..., 0]
        if not np.isnan(bins[..., 1]).all():
            saved[f"moves.{g}"] = bins[..., 1]
    return saved


def _expand(engine: Engine, saved: Saved) -> None:
    phases, grids = engine.arrays.cycles["phases"].copy(), engine.arrays.grids
    is_whole = phases.min() >= 0 and phases.sum() == len(saved["profiles"])
    is_whole &= min(grids[name].min() for name in ("first", "length", "closed")) >= 0
    is_whole &= (grids["wrapped"] == grids["closed"] - grids["closed"] % np.maximum(grids["length"], 1)).all()
    if not (is_whole and (grids["first"] + grids["length"]).max() <= len(engine.arrays.bins)):
        raise StateError("the saved monitor is damaged: its cycles do not fit its settings")
    engine.make_room(int(phases.max()))
    arrays = engine.arrays
    for j, stop in zip(np.flatnonzero(phases), phases.cumsum()[phases > 0], strict=True):
        arrays.profiles[j, : phases[j]] = saved["profiles"][stop - phases[j] : stop]
    arrays.raw[:] = arrays.history
    arrays.raw[np.unpackbits(saved["differs"])[: arrays.raw.size].reshape(arrays.raw.shape) == 1] = saved[
        "raw"
    ]
    if len(saved["times"]):
        arrays.times[:] = unsqueeze(saved["times"], "int64", arrays.times.T.shape).cumsum(axis=1).T
    for g, bins in enumerate(_closed_bins(engine)):
        fill(bins[..., 0], saved, f"means.{g}")
        bins[..., 1] = saved.get(f"moves.{g}", np.nan)


def _closed_bins(engine: Engine) -> list[NDArray[np.float32]]:
    grids = engine.arrays.grids
    spans = zip(grids["first"], np.minimum(grids["closed"], grids["length"]), strict=True)
    return [engine.arrays.bins[first : first + count] for first, count in spans]
