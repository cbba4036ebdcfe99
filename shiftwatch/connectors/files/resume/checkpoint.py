"""The state file of `watch`: its monitors, how its feed is read, and how far."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from shiftwatch.connectors.files.columns.plan import Known
from shiftwatch.connectors.files.resume.bookmark import Bookmark
from shiftwatch.connectors.records.panels import OpenRow
from shiftwatch.data.panel import Name
from shiftwatch.errors import StateError
from shiftwatch.stream.feed import Feed
from shiftwatch.stream.keyed import Keyed
from shiftwatch.stream.state.container import MAGIC, pack, unpack
from shiftwatch.writing import write_whole

KIND = "watch run"
VERSION = 3  # 1 had no pivot, and less in Known; 2 had no transforms there
AFRESH = "Give --state another file to start afresh."


@dataclass
class Checkpoint:
    """`unsent` holds, in JSON form, the events that were raised but could not be printed.

    With a `pivot`, `sole` is the channel that has no name in the panel, and each key has an open row.
    """

    keyed: Keyed
    key: str | None = None
    target: str | None = None
    known: Known = field(default_factory=Known)
    bookmark: Bookmark = field(default_factory=Bookmark)
    unsent: list[dict[str, Any]] = field(default_factory=list)
    pivot: str | None = None
    sole: Name | None = None
    open_rows: dict[str, OpenRow] = field(default_factory=dict)

    def to_bytes(self) -> bytes:
        parts = {key: feed.to_parts() for key, feed in self.keyed.feeds.items()}
        header = {
            "settings": self.keyed.settings,
            "forecasting": self.keyed.forecasting,
            "feeds": {key: list(own) for key, own in parts.items()},
            "key": self.key,
            "target": self.target,
            "known": asdict(self.known),
            "bookmark": vars(self.bookmark),
            "unsent": self.unsent,
            "pivot": self.pivot,
            "sole": self.sole,
            "open_rows": {key: own.saved() for key, own in self.open_rows.items()},
        }
        arrays = {
            f"{name}/{key}": np.frombuffer(part, np.uint8)
            for key, own in parts.items()
            for name, part in own.items()
        }
        return pack(KIND, VERSION, header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Checkpoint":
        _, header, arrays = unpack(data, KIND, VERSION)
        try:
            keyed = Keyed(header["settings"], forecasting=header["forecasting"])
            for key, names in header["feeds"].items():
                keyed.feeds[key] = Feed.from_parts(
                    {name: arrays[f"{name}/{key}"].tobytes() for name in names}
                )
            known, bookmark = Known(**header["known"]), Bookmark(**header["bookmark"])
            saved = cls(keyed, header["key"], header["target"], known, bookmark, header["unsent"])
            saved.pivot, saved.sole = header.get("pivot"), header.get("sole")
            saved.open_rows = {key: OpenRow.restored(own) for key, own in header.get("open_rows", {}).items()}
            return saved
        except (KeyError, TypeError, AttributeError) as error:
            raise StateError(f"the saved state is damaged: {error}") from None

    @classmethod
    def load(cls, path: Path) -> "Checkpoint | None":
        """None if there is no such file yet, or it is empty, as `mktemp` leaves one."""
        try:
            with path.open("rb") as file:
                start = file.read(len(MAGIC))
                return cls.from_bytes(start + (file.read() if start == MAGIC else b"")) if start else None
        except FileNotFoundError:
            return None
        except StateError as error:
            raise StateError(f"{path}: {error}. {AFRESH}") from None

    def save(self, path: Path) -> None:
        write_whole(path, self.to_bytes(), mode=0o600)  # private, since it holds rows of the feed
