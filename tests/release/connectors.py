"""Runs `watch`, Kafka and Spark on one feed, and records their state. Its files never change afterwards.

With a release's checkout first on the path: `PYTHONPATH=CHECKOUT python tests/release/connectors.py VERSION`
"""

import json
import sys
import tempfile
import zipfile
from base64 import b64decode, b64encode
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

from shiftwatch import Monitor
from shiftwatch.cli.main import main
from shiftwatch.connectors.files.resume.checkpoint import Checkpoint
from shiftwatch.connectors.records.shape import Layout
from tests.connectors.kafka.memory import Owner, log_of

TESTS = Path(__file__).parents[1]
START = pd.Timestamp("2025-03-03", tz="UTC")
SITES = ("alarmed", "cyclic")
# In hours, which are the monitors' rows. Only "alarmed" takes the early step, and both take the late one.
EARLY_STEP, SAVED_AT, LATE_STEP, HOURS = 494, 500, 700, 800
STEP = 12
# name -> (whether the sites are one panel, whether readings are gathered into bars)
CASES = {"keys": (False, False), "bars": (False, True), "panel": (True, False), "panel-bars": (True, True)}


def readings(case):
    """All of them, and how many came before the save: that is in the middle of a bar, or of a panel's row."""
    each_hour = 3 if CASES[case][1] else 1
    hours = np.repeat(np.arange(HOURS * each_hour) / each_hour, 2)
    is_cyclic = np.arange(len(hours)) % 2 == 1
    flow = 100 + np.random.RandomState(3).normal(size=len(hours))  # whose numbers numpy will never change
    flow += np.where(is_cyclic, 20 * np.sin(2 * np.pi * hours / 24), STEP * (hours >= EARLY_STEP))
    flow += STEP * (hours >= LATE_STEP)
    times = START + pd.to_timedelta(np.round(60 * hours), "min")
    table = pd.DataFrame({"time": times, "site": np.take(SITES, is_cyclic), "flow": flow.round(2)})
    return table, 2 * SAVED_AT * each_hour + (3 if each_hour > 1 else CASES[case][0])


class Watch:
    """Like the others, it opens `stored`, a dict of bytes, and `run` goes on to a count of readings."""

    archive = "cli/fixtures/watch-v{}.zip"

    def __init__(self, case, folder, stored=None):
        self.case, self.state = case, folder / f"{case}.state"
        if stored:
            self.state.write_bytes(stored["state"])

    def run(self, stop):
        is_panel, has_bars = CASES[self.case]
        text = readings(self.case)[0][:stop].to_csv(index=False)
        options = ["--pivot" if is_panel else "--key", "site", *["--every", "1h"] * has_bars]
        result = CliRunner().invoke(main, ["watch", "-", "--state", str(self.state), *options], input=text)
        assert result.exit_code == 0, result.stderr
        return [json.loads(line) for line in result.stdout.splitlines()]

    def monitors(self):
        return [feed.monitor for feed in Checkpoint.load(self.state).keyed.feeds.values()]

    def stored(self):
        return {"state": self.state.read_bytes()}


class Kafka:
    """A panel has a partition for each site. The snapshots are a little older than the last commit."""

    archive = "connectors/kafka/groups-v{}.zip"

    def __init__(self, case, folder, stored=None):
        is_panel, has_bars = CASES[case]
        self.table = readings(case)[0]
        self.shares = [share for _, share in self.table.groupby("site")] if is_panel else [self.table]
        topics = json.loads(stored["topics"]) if stored else [{"state": {}, "inner": []} for _ in self.shares]
        self.inner = [list(map(b64decode, own["inner"])) for own in topics] if is_panel else []
        options = {
            "layout": Layout(pivot="site" if is_panel else None),
            "monitor": {"every": "1h"} if has_bars else {},
        }
        self.owners = []
        for number, (share, own) in enumerate(zip(self.shares, topics, strict=True)):
            log = log_of(
                (int(time.timestamp()), site, {"time": time.isoformat(), "site": site, "flow": flow})
                for time, site, flow in share.itertuples(index=False)
            )
            state = {name.encode(): b64decode(value) for name, value in own["state"].items()}
            self.owners.append(Owner(log, state, number, self.inner, **options))
        self.first = self.owners[0]

    def run(self, stop):
        self._read(stop - 2)
        self.first.snapshot()
        self._read(stop)
        return self.first.published["events"]

    def _read(self, stop):
        for owner, share in zip(self.owners, self.shares, strict=True):
            if count := int((share.index < stop).sum()) - owner.partition.position:
                owner.read(count).commit()
        if self.inner:
            panels = self.first.partition.panels
            for number, log in enumerate(self.inner):
                for offset in range(panels.merge.sources[number].offset, len(log)):
                    panels.receive(number, offset, log[offset])
            while panels.step():
                pass
            self.first.commit()

    def monitors(self):
        partition = self.first.partition
        return [key.feed.monitor for key in (partition.panels if self.inner else partition).keys.values()]

    def stored(self):
        topics = [
            {
                "state": {name.decode(): b64encode(value).decode() for name, value in owner.state.items()},
                "inner": [b64encode(value).decode() for value in self.inner[number]] if self.inner else [],
            }
            for number, owner in enumerate(self.owners)
        ]
        return {"topics": json.dumps(topics).encode()}


class Spark:
    """What executors run, which needs pyspark and no JVM."""

    archive = "connectors/spark/keys-v{}.zip"

    def __init__(self, case, folder, stored=None):
        from shiftwatch.connectors.spark.key import Plan

        is_panel, has_bars = CASES[case]
        settings, scales = Monitor(every="1h" if has_bars else None).settings, ("timestamp", "timestamp")
        self.plan = Plan(settings, ("flow",), None, scales, False, ("real",), "site" if is_panel else None)
        table, saved_at = readings(case)
        micros = (table["time"] - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(microseconds=1)
        self.rows = pd.DataFrame({"place": micros, "time": micros, "tie": table.index})
        self.rows["key"], self.rows["series"] = "plant" if is_panel else table["site"], table["site"]
        self.rows["values"] = list(table[["flow"]].to_numpy())
        self.start = saved_at if stored else 0
        self.states = {name: GroupState((stored or {}).get(name)) for name in self.rows["key"].unique()}

    def run(self, stop):
        from shiftwatch.connectors.spark.tasks import advance_key

        batch, self.start = self.rows[self.start : stop], stop
        return [
            json.loads(text)
            for name, rows in batch.groupby("key")
            for found in advance_key(self.plan, name, [rows], self.states[name])
            for text in found["event"]
        ]

    def monitors(self):
        from shiftwatch.connectors.spark.key import Key

        return [Key.from_bytes(self.plan, name, saved).monitor for name, saved in self.stored().items()]

    def stored(self):
        return {name: state.get[0] for name, state in self.states.items()}


class GroupState:
    """The part of Spark's that tasks use."""

    def __init__(self, saved=None):
        self.get, self.exists = (saved,), saved is not None

    def update(self, value):
        self.get, self.exists = value, True


# Kafka's panels are always made of bars.
EXAMPLES = [
    (kind, case) for kind in (Watch, Kafka, Spark) for case in CASES if (kind, case) != (Kafka, "panel")
]


def record(version, folder):
    for kind in (Watch, Kafka, Spark):
        with zipfile.ZipFile(TESTS / kind.archive.format(version), "x", zipfile.ZIP_LZMA) as archive:
            for case in (case for own, case in EXAMPLES if own is kind):
                connector = kind(case, folder)
                events = connector.run(readings(case)[1])
                stored = connector.stored()
                rows = [monitor.rows for monitor in kind(case, folder, stored).monitors()]
                stored["before.json"] = json.dumps({"events": events, "rows": rows})
                for name, data in stored.items():
                    archive.writestr(f"{case}/{name}", data)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(int(sys.argv[1]), Path(scratch))
