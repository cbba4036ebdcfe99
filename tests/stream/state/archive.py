"""`python -m tests.stream.state.archive` writes a new format version's archive. Old ones never change."""

import json
import zipfile
from pathlib import Path

import numpy as np

import shiftwatch as sw
from shiftwatch.stream.models import MODELS
from shiftwatch.stream.state import snapshot
from tests.feeds import model_feed

CHANGE, ROWS = 310, 380
CASES = {model: ({"model": model}, 300) for model in MODELS} | {
    "pending": ({}, CHANGE + 20),
    "options": ({"period": 12, "volatility": True, "windows": [8, 16, 40]}, 300),
    "diff": ({"transform": "diff"}, 300),
    "wanted": ({"min_change": 1, "routine": 3, "false_alarm_every": "300d"}, 300),
    "cycle": ({}, 300),
}

if __name__ == "__main__":
    path = Path(__file__).with_name(f"monitors-v{snapshot.VERSION}.zip")
    with zipfile.ZipFile(path, "x", zipfile.ZIP_LZMA) as archive:
        for case, (options, cut) in CASES.items():
            monitor = sw.Monitor(**options)
            x, y = model_feed(monitor.model, np.random.default_rng(1), ROWS, CHANGE)
            x = (x.cumsum(axis=0) if case == "diff" else x).round(1)
            x += (case == "cycle") * 5.0 * (np.arange(ROWS)[:, None] % 20 < 8)
            head, tail = (None, None) if y is None else (y[:cut].round(1), y[cut:].round(1).tolist())
            monitor.update_many(x[:cut], head, times=np.arange(cut))
            archive.writestr(f"{case}/state", monitor.to_bytes())
            rest = {"rows": cut, "change": CHANGE, "x": x[cut:].tolist(), "y": tail}
            archive.writestr(f"{case}/rest.json", json.dumps(rest))
