"""One small result of each kind. Every name in them tries to be markup, script or mathematics."""

from functools import cache
from itertools import pairwise

import numpy as np

import shiftwatch as sw
from shiftwatch.batch.regions.field import Field
from shiftwatch.batch.segmentation import Segment, Segmentation
from shiftwatch.data.panel import Panel
from shiftwatch.report.recording import Recording
from shiftwatch.report.taken import LOWER, UPPER, Channels, kept_rows
from shiftwatch.stream.events import Event

NAMES = ("</script><!--", "<img src=x onerror=console.error(1)>", r"$\no{$ & {title}", "\"'\u202e\x00")
SHOWN = (*NAMES[:3], "\"'\\u202e\\x00")
ROWS, CHANGE = 600, 300


def feed(rows=ROWS):
    """The third channel steps up by 5 halfway."""
    values = np.random.default_rng(0).normal(size=(rows, 4))
    values[rows // 2 :, 2] += 5
    values[40:45, 0] = np.nan
    return Panel(values, NAMES, np.datetime64("2024-03-01T00:00") + np.arange(rows).astype("timedelta64[h]"))


def event(change, channels, kind="refined", **fields):
    usual = {"aspect": "level", "before": (0.0,) * len(channels), "after": (5.0,) * len(channels)}
    at = change + (4 if kind == "alarm" else 30)
    return Event(
        kind, str(change), at, change, (change - 2, change + 3), channels, score=1.5, **usual | fields
    )


def recorded(data, events, keys=(None,)):
    """Made without a monitor, so that the picture's tests do not rest on its tuning."""
    recording = Recording(f"{NAMES[1]}\udcff")  # a file's name need not be UTF-8
    for key in keys:
        if trace := recording.trace(key, Channels(data.names), 0):
            scores = np.full(len(data), 0.4)
            scores[[alarm.at for alarm in events if alarm.kind == "alarm"]] = 1.5
            table = kept_rows(data.values, scores)
            table[100:, LOWER], table[100:, UPPER] = data.values[99:-1] - 2, data.values[99:-1] + 2
            trace.add(table, data.times)
        recording.add(events if key is None else [own.for_key(key) for own in events])
    return recording


def segmented(data, changes, channels):
    """Likewise made without a method."""
    edges, fit = [0, *changes, len(data)], np.zeros((len(data.names), 1))
    segments = [Segment(start, stop, fit) for start, stop in pairwise(edges)]
    intervals, statistic = [(change - 1, change) for change in changes], np.linspace(0, 3, len(data))
    return Segmentation(
        "mean", changes, intervals, channels, statistic, 2.0, segments, data.names, ("intercept",), data
    )


def watch(keys=(None,)):
    events = [event(CHANGE, NAMES[2:3], "alarm"), event(CHANGE, NAMES[2:3]), event(550, NAMES[3:], "alarm")]
    recording = recorded(feed(), events, keys)
    bands = {"values": {NAMES[2]: 5.0}, "lower": {NAMES[2]: 3.0}, "upper": {NAMES[2]: 7.0}}
    steps = [(399, 1), (599, 1), (599, 2), (599, 3)]
    recording.add({"kind": "forecast", "at": at, "step": step, **bands} for at, step in steps)
    return recording


def chain(width, rows=ROWS):
    """Each channel drives the next. In the second half the first does so with the other sign."""
    values = np.random.default_rng(1).normal(size=(rows, width))
    for t in range(1, rows):
        values[t, 1:] += 0.6 * values[t - 1, :-1]
        values[t, 1] -= 1.2 * values[t - 1, 0] * (t >= CHANGE)
    return Panel(values, (*NAMES, *range(4, width)))


def quarters(channels, **options):
    values = np.random.default_rng(2).normal(100, 10, size=(40, 30, channels))
    values[25:, 10:, 0] += 100
    values[0, 0] = np.nan
    return sw.regions(Field(values, NAMES[:channels], **options))


PLACES = np.linspace(-10, 9.5, 40), np.linspace(50, 52.9, 30)
MAKERS = {
    "watch": watch,
    "keys": lambda: watch(NAMES[:2]),
    "segment": lambda: sw.segment(feed(), method="mosum-wald"),
    "forecast": lambda: sw.forecast(feed(), horizon=12, changes=[CHANGE]),
    "backtest": lambda: sw.backtest(feed(), origins=20, refit_every=20),
    "network": lambda: sw.network(chain(5), factors=0, order=1),
    "matrix": lambda: sw.network(chain(26), factors=0, order=1, penalty=0.1),
    "regimes": lambda: sw.network(chain(5), factors=0, order=1, changes=[CHANGE]),
    "regions": lambda: quarters(2, axes=NAMES[2:], coordinates=PLACES),
    "image": lambda: quarters(3, is_image=True),
}


@cache
def example(kind):
    return MAKERS[kind]()
