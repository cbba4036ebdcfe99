"""Real feeds with times: those in river's wheel, or the public sets in a folder that the user names."""

import json
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import click
import numpy as np
import pandas as pd

NAB_HEADER, ETT_HEADER = "timestamp,value", "date,HUFL,HULL,MUFL,MULL,LUFL,LULL,OT"
LOW_FLOW = 80  # l/s; the pipeline's description lists three spells of low flow, but not their rows

folder_argument = click.argument(
    "folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path)
)


@dataclass(frozen=True)
class RealFeed:
    values: np.ndarray
    times: np.ndarray
    incidents: tuple[range, ...] = ()


def real_feeds(folder: Path | None) -> list[RealFeed]:
    """One for each channel."""
    if folder is None:
        return _river_feeds()
    windows = {
        Path(name).stem: spans
        for path in sorted(folder.rglob("*windows.json"))
        for name, spans in json.loads(path.read_text()).items()
    }
    feeds = []
    for path in _files(folder, NAB_HEADER, ETT_HEADER):
        table = _read(path)
        inside = [(table.index >= start) & (table.index <= end) for start, end in windows.get(path.stem, ())]
        feeds += _channels(table, tuple(_span(np.flatnonzero(rows)) for rows in inside if rows.any()))
    if not feeds:
        raise click.ClickException(f"no CSV file under {folder} has the header of NAB's or ETT's files")
    return feeds


def real_table(folder: Path | None) -> tuple[str, pd.DataFrame]:
    """Seven channels, and what they are."""
    if folder is None:
        return "daily returns of 7 shares", _read(_in_river("datasets/sp500.csv.gz")).iloc[:, :7]
    if not (paths := _files(folder, ETT_HEADER)):
        raise click.ClickException(f"no CSV file under {folder} has the header of ETT's files")
    return paths[0].stem, _read(paths[0])


def _river_feeds() -> list[RealFeed]:
    water = _read(_in_river("datasets/water-flow.csv"))
    low = np.flatnonzero(water.iloc[:, 0] < LOW_FLOW)
    spells = np.split(low, np.flatnonzero(np.diff(low) > 24) + 1)
    return [
        *_channels(water, tuple(map(_span, spells))),
        *_channels(_read(_in_river("drift/datasets/occupancy.csv"))),
        *_channels(_read(_in_river("drift/datasets/apple.csv"))[["Close", "Volume"]]),
        *_channels(_read(_in_river("drift/datasets/brent_crude_oil.csv"))),
    ]


def _files(folder: Path, *headers: str) -> list[Path]:
    def header(path: Path) -> str:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(200).strip()

    # NAB keeps its simulated feeds in folders named artificial...
    paths = (path for path in sorted(folder.rglob("*.csv")) if not path.parent.name.startswith("artificial"))
    return [path for path in paths if header(path) in headers]


def _read(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, index_col=0).astype(float).dropna()
    return table.set_axis(pd.to_datetime(table.index, utc=True).tz_convert(None))


def _channels(table: pd.DataFrame, incidents: tuple[range, ...] = ()) -> list[RealFeed]:
    return [RealFeed(table[name].to_numpy(), table.index.to_numpy(), incidents) for name in table]


def _span(rows: np.ndarray) -> range:
    return range(rows[0], rows[-1] + 1)


def _in_river(name: str) -> Path:
    return Path(find_spec("river").origin).parent / name
