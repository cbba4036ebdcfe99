"""A monitor's saved form. Any change to what is saved needs a new VERSION and a migration."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from shiftwatch.errors import StateError
from shiftwatch.stream.detect.detector import Detector, Pending
from shiftwatch.stream.prepare.gathering import Gathering
from shiftwatch.stream.settings import Settings
from shiftwatch.stream.state.container import pack, unpack

KIND, VERSION = "monitor", 1
BARS = "bars."


def save(settings: Mapping[str, Any], detector: Detector | None, gathering: Gathering | None) -> bytes:
    header: dict[str, Any] = {"settings": settings}
    arrays: dict[str, NDArray[Any]] = {}
    if gathering is not None:
        header["bars"], own = gathering.state()
        arrays = {BARS + name: array for name, array in own.items()}
    if detector is None:
        return pack(KIND, VERSION, header, arrays)
    header |= {
        "names": detector.model.names,
        "sizes": detector.model.sizes,
        "start": detector.start,
        "fit_stop": detector.fit_stop,
        "pending": detector.pending,
        "timed_until": detector.times.until if detector.times else None,
    }
    return pack(KIND, VERSION, header, arrays | _arrays(detector))


def read(data: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    return unpack(data, KIND, VERSION)[1:]


def restore(
    settings: Settings, header: Mapping[str, Any], saved: Mapping[str, NDArray[Any]]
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
    detector.pending = Pending(*header["pending"]) if header["pending"] else None
    if header["timed_until"] is not None:
        detector.time_ring().until = int(header["timed_until"])
    for name, array in _arrays(detector).items():
        if saved[name].shape != array.shape or saved[name].dtype != array.dtype:
            raise StateError(f"the saved monitor is damaged: {name} does not fit its settings")
        array[...] = saved[name]
    return detector


def restore_bars(gathering: Gathering, header: Mapping[str, Any], saved: Mapping[str, NDArray[Any]]) -> None:
    own = {name.removeprefix(BARS): array for name, array in saved.items() if name.startswith(BARS)}
    gathering.restore(header["bars"], own)


def _arrays(detector: Detector) -> dict[str, NDArray[Any]]:
    arrays = detector.engine.saved() | detector.preparation.arrays
    arrays |= {f"model.{name}": array for name, array in detector.model.arrays.items()}
    if detector.times:
        arrays |= {"times": detector.times.numbers, "time_kinds": detector.times.kinds}
    return arrays
