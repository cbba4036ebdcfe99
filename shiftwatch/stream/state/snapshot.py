"""A monitor's saved form. Records are saved with the names of their fields, and are read back by those."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch.errors import StateError
from shiftwatch.kernels.live.plain import BURST, SCALES
from shiftwatch.stream.block import Block
from shiftwatch.stream.channels import Channels
from shiftwatch.stream.decide import Alarm, Incident
from shiftwatch.stream.filters.regimes import Regimes
from shiftwatch.stream.gathering import Gathering
from shiftwatch.stream.lifecycle import Lifecycle
from shiftwatch.stream.locate import Finding
from shiftwatch.stream.settings import LEAST_BUDGET, MOST_BUDGET, Settings
from shiftwatch.stream.state.container import fill, pack, unpack
from shiftwatch.stream.state.rows import Saved, condensed, expand, fields_of, fill_records
from shiftwatch.stream.state.squeezing import squeeze, unsqueeze
from shiftwatch.stream.views.crossings import MODEL_VIEW, Crossing

KIND, VERSION = "monitor", 3
BARS = "bars."
# Bytes a channel, without a cycle and with one. Compression takes time, so only state past these gets it.
ROOM, ROOM_WITH_CYCLE, HEADER_ROOM = 48_000, 128_000, 6000
RECORDS = ("clock", "columns", "cycles", "grids", "plain", "channels")
WHOLE = (
    *("history", "cells", "voices", "regressors", "caps", "laws", "grid", "ratios", "limits"),
    *("totals", "marks", "variances", "moments", "autocorrelations", "inflation"),
)


def save(
    settings: Mapping[str, Any],
    life: Lifecycle | None,
    channels: Channels,
    gathering: Gathering | None,
    **more: Any,
) -> bytes:
    header: dict[str, Any] = {"settings": settings, **more}
    arrays: dict[str, NDArray[Any]] = {}
    if gathering is not None:
        header["bars"], own = gathering.state()
        arrays = {BARS + name: array for name, array in own.items()}
    if life is None:
        return pack(KIND, VERSION, header, arrays)
    block, model, teller = life.block, life.model, life.teller
    header |= {
        "names": model.names,
        "channels": None
        if channels.names == model.names[: len(model.names) - model.needs_target]
        else channels.names,
        "is_full": channels.is_full,
        "sizes": model.sizes,
        "pending": [vars(alarm) for alarm in life.pending],
        "incident": asdict(teller.incident),
        "regimes": teller.regimes.saved(),
        "anchors": [[*trait, value] for trait, value in teller.news.anchors.items()],
        "passed_over": teller.passed_over,
        "fields": {name: fields_of(getattr(block.arrays, name).dtype) for name in RECORDS},
    }
    arrays |= (
        {name: getattr(block.arrays, name).view(np.int64) for name in RECORDS}
        | _whole(life)
        | condensed(block)
    )
    room = np.where(block.arrays.columns["cycles"] > 0, ROOM_WITH_CYCLE, ROOM).sum() - HEADER_ROOM
    if sum(array.nbytes for array in arrays.values()) > room and not model.joint:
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
) -> Lifecycle | None:
    """Kernels trust shapes, so arrays are built from the settings and only filled from what was saved."""
    if "names" not in header:
        return None
    life = Lifecycle(settings, tuple(header["names"]))
    model, teller = life.model, life.teller
    channels.names = tuple(header.get("channels") or model.names[: len(model.names) - model.needs_target])
    channels.is_full = bool(header.get("is_full"))
    if header["sizes"] != model.sizes:
        model.sizes = {name: int(size) for name, size in header["sizes"].items()}
        model.layout = model.build()
        life.block = Block(settings, model)
    if version > 1:
        teller.regimes = Regimes.restored(header["regimes"])
        teller.news.anchors = {
            (aspect, name, term): float(value) for aspect, name, term, value in header["anchors"]
        }
    if version < VERSION:
        from shiftwatch.stream.state.migration import migrate

        migrate(life, version, header, saved)
    else:
        for name in RECORDS:
            fill_records(getattr(life.block.arrays, name), header["fields"][name], saved[name])
        for name, array in _whole(life).items():
            fill(array, saved, name)
        expand(life.block, saved)
        life.pending = [_alarm(**alarm) for alarm in header["pending"]]
        teller.incident, teller.passed_over = Incident(**header["incident"]), Counter(header["passed_over"])
    _check(life, channels)
    return life


def restore_bars(gathering: Gathering, header: Mapping[str, Any], saved: Saved) -> None:
    own = {name.removeprefix(BARS): array for name, array in saved.items() if name.startswith(BARS)}
    gathering.restore(header["bars"], own)


def _alarm(findings: list[list[Any]], **rest: Any) -> Alarm:
    def finding(crossing: list[Any], *fields: Any) -> Finding:
        rest: list[Any] = [tuple(part) if isinstance(part, list) else part for part in fields]
        return Finding(Crossing(*crossing), *rest)

    return Alarm([finding(*fields) for fields in findings], **rest)


def _check(life: Lifecycle, channels: Channels) -> None:
    """What would otherwise fail only at some later row."""
    block, model = life.block, life.model
    residuals, since = range(block.layout.residuals), block.arrays.channels["since"]

    def is_sound(finding: Finding) -> bool:
        at, _, scale, residual, _ = finding.crossing
        scales = range(len(block.arrays.windows)) if residual == MODEL_VIEW else range(BURST, SCALES)
        is_known = all(j in residuals for j in (*finding.residuals, *[residual] * (residual != MODEL_VIEW)))
        return at in range(block.rows) and scale in scales and is_known and bool(finding.residuals)

    holds = {
        "regime": block.rows >= 0 and since.min() >= 0 and since.max() <= block.rows,
        "budget": LEAST_BUDGET <= block.clock["budget"] <= MOST_BUDGET,
        "channels": set(model.names[: len(model.names) - model.needs_target]) <= set(channels.names),
        "past regimes": bool(life.teller.regimes.known),
        "pending alarm": all(alarm.findings and all(map(is_sound, alarm.findings)) for alarm in life.pending),
    }
    if wrong := [part for part, is_whole in holds.items() if not is_whole]:
        raise StateError(f"the saved monitor is damaged, in its {wrong[0]}")


def _whole(life: Lifecycle) -> dict[str, NDArray[Any]]:
    arrays = {name: getattr(life.block.arrays, name) for name in WHOLE}
    return arrays | {f"model.{name}": array for name, array in life.model.arrays.items()}
