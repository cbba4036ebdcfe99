"""Which columns are no channels. A file's first rows show more than the one value of a record does."""

import numpy as np

from shiftwatch.connectors.files.columns.sample import Sample
from shiftwatch.connectors.files.columns.times import is_numeric_time
from shiftwatch.connectors.records.names import words
from shiftwatch.connectors.records.roles import COUNTER, TIMES, why_not_channel

COUNTER_NAMES = frozenset({"", "index", "i", "unnamed", "no", "nr", "record"})
BLANK = "blank"


def why_left_out(sample: Sample, at: int, is_keyed: bool) -> str | None:
    """The reason, in words, or None for a channel. A `BLANK` column has neither name nor values."""
    kind, name = sample.kinds[at], sample.names[at]
    if kind != "number":
        is_nameless = isinstance(name, int) or (name == "result" and sample.is_flux)
        return {"text": "text", "time": TIMES}.get(kind) or (BLANK if is_nameless else None)
    if is_numeric_time(sample, at):
        return TIMES
    values = sample.values(at)
    if not len(seen := values[np.isfinite(values)]) or sample.is_idle_share(at):
        return None
    is_whole = bool(np.all(seen % 1 == 0))
    terse = type(sample.first(at)) is int and sample.is_terse
    why = why_not_channel(name, int(seen[0]) if is_whole else float(seen[0]), terse=terse)
    if not is_whole or why not in (None, COUNTER):
        return why
    if name == "table" and (sample.is_flux or (is_keyed and not sample.steps(values).any())):
        return "the number of its series"
    return COUNTER if _counts_rows(sample, at, is_sequence=why == COUNTER) else None


def _counts_rows(sample: Sample, at: int, is_sequence: bool) -> bool:
    """It goes by ones, in the file or in each series. One that is named like a counter need only rise."""
    values, name = sample.values(at), words(sample.names[at])
    seen = values[np.isfinite(values)]
    is_named = is_sequence or (" ".join(name) in COUNTER_NAMES and (at == 0 or bool(name)))
    least_steps = 2 if is_named or seen[:3].tolist() in ([0, 1, 2], [1, 2, 3]) else 10
    return any(
        max(np.mean(steps == 1), np.mean(steps == -1)) > 0.95
        or (is_named and np.mean(steps > 0) > (0.8 if is_sequence else 0.999))
        for steps in (np.diff(seen), sample.steps(values))
        if len(steps) >= least_steps
    )
