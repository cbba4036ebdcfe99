"""Readings that come at their own moments, gathered into bars on a time grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from shiftwatch.data.bars.gatherer import Gatherer
from shiftwatch.data.bars.options import AGGREGATES, BarOptions, check_bars, is_price
from shiftwatch.data.bars.tables import Bars, Ticks, as_ticks
from shiftwatch.data.by_channel import refuse_unmatched
from shiftwatch.data.clock import check_timezone
from shiftwatch.data.panel import Panel, as_panel
from shiftwatch.data.times import Stamps, encode_times
from shiftwatch.errors import InputError

__all__ = ["AGGREGATES", "BarOptions", "Bars", "Gatherer", "Ticks", "check_bars", "gather", "is_price"]


def gather(
    table: Any,
    every: Any,
    aggregate: Any = None,
    *,
    times: Any = None,
    prices: bool = False,
    timezone: str | None = None,
) -> Panel:
    """A whole table, or `Ticks`, as bars. Its rows may be in any order, so none is late.

    `prices` says that all channels are prices, whatever their names.
    """
    options = check_bars(every, aggregate, None)
    if options is None:
        raise InputError("every must be given: it is the length of a bar")
    if not isinstance(table, Ticks):
        panel = as_panel(table)
        table = as_ticks(panel.values, panel.names, panel.times)
    if times is None and (times := table.times) is None:
        raise InputError("every needs the time of each row, and the table has no times")
    refuse_unmatched("aggregate", options.aggregate, table.names)
    timezone = None if timezone is None else check_timezone(timezone)
    gatherer, stamps = Gatherer(options, prices=prices, timezone=timezone), encode_times(times, len(table))
    order = np.argsort(gatherer.grid.place(stamps)[0], kind="stable")
    ordered = replace(table, times=None)[order]
    bars = gatherer.add(ordered, Stamps(stamps.numbers[order], stamps.kinds[order]), final=True)
    if gatherer.left_out:
        raise InputError(f"bars hold at most {len(gatherer.names):,} channels, not {len(table.names):,}")
    if not len(bars):
        raise InputError("the table holds no numbers")
    return bars.only(table.names).panel()
