"""Limits from the feed's own record.

A chi-square statistic whose limit c is crossed r times a row crosses `c - 2 log(p / r)` about p times a
row. That lower level is its warning line. A feed with longer tails crosses the line too often, long before
it raises many false alarms. So each block whose peak passes the line moves the line up by a share of the
excess, and every block lets it sink a little: a stochastic approximation, in Robbins and Monro's manner.
The limit follows the line, along the Weibull tail that joins the line to the statistic's bulk.

Tails may be longer still. So each crossing of the limit that proves to be no lasting change puts a floor
under it, a fifth higher. The floor sinks by as much in the time that is allowed for such a crossing.

One that comes while the floor is still up shows a habit. For a few thousand rows the limit is then above its
peak, so that the floor can learn from the next ones without an alarm for each.
"""

from math import log

from shiftwatch.kernels.jit import Floats, leaf_subkernel, row_subkernel

BLOCK = 128  # rows, or more for a long window. A block has one peak, so that one incident counts once
CROSSED = 0.2  # the share of blocks in which normal noise passes the line
# A peak moves the line by this power of its excess, which counts as 2 at most. A young record moves faster.
GAIN, YOUNG_GAIN, YOUNG_BLOCKS, MOST_EXCESS = 0.04, 0.15, 48, 2.0
FALL = 0.1  # a block, times the gain: about twice what normal noise lifts it by
SLACK = 1.25  # normal noise leaves the line within this of the closed form's
BULK = 1.5  # the level at which the statistic is taken to be as the closed form says
LOWEST_LINE = 5.0
UNBOUNDED = 1e12  # as a most lift
STEP = 1.2
FLOOR_SHARE = 0.25  # of its false alarms, since neighbouring statistics each have a floor of their own
LONGEST_MEMORY = 200_000  # rows in which the floor sinks by a step, at most
MOST_HABIT = 3.0  # by which one peak lifts the limit
HABIT_KEPT = 1 - 1 / 12  # of its logarithm, from block to block

# A record is five numbers: the open block's peak; the warning line and the floor, as multiples of the closed
# form's; the closed form's limit over the record's; and the number of blocks.
PEAK, LINE, FLOOR, DAMPING, BLOCKS = range(5)
FRESH = (0.0, 1.0, 1.0, 1.0, 0.0)


@row_subkernel
def warning_line(limit: float, chance: float) -> float:
    """For a statistic that has this `chance` of crossing its closed form's `limit` in one block."""
    return max(min(limit - 2 * log(CROSSED / chance), 0.8 * limit), LOWEST_LINE)


@leaf_subkernel
def close_block(
    record: Floats, unit: float, limit: float, warning: float, rows: int, rate: float, most_lift: float
) -> None:
    """`unit` makes the peak a share of the limit. `rate` is the false alarms a row of it and all its like."""
    peak, line, floor = record[PEAK] * unit, record[LINE], record[FLOOR]
    record[PEAK] = 0.0
    record[BLOCKS] += 1
    if line == floor == 1 and peak * limit < warning:
        return
    gain = max(YOUNG_GAIN * YOUNG_BLOCKS / (YOUNG_BLOCKS + record[BLOCKS]), GAIN)
    if peak * limit > warning * line:
        line *= min(peak * limit / (warning * line), MOST_EXCESS) ** gain
    record[LINE] = line = min(max(line / (1 + FALL * gain), 1.0), SLACK * most_lift)
    if floor == 1 and line <= SLACK and peak * record[DAMPING] < 1:  # as nearly always, on plain noise
        record[DAMPING] = 1.0
        return
    floor = STEP / record[DAMPING] if peak * record[DAMPING] >= 1 else floor
    sinking = log(STEP) * rows * max(FLOOR_SHARE * rate, 1 / LONGEST_MEMORY)
    record[FLOOR] = floor = min(max(floor / (1 + sinking), 1.0), most_lift)
    lift = (line / SLACK) ** max(log(limit / BULK) / log(warning / BULK), 1.0) if line > SLACK else 1.0
    record[DAMPING] = 1 / min(max(lift, floor), most_lift)


@row_subkernel
def next_habit(record: Floats, habit: float) -> float:
    """The factor on the limit after the open block. `record` is left without the present one."""
    overrun = record[PEAK] * record[DAMPING]
    record[DAMPING] *= habit
    if overrun >= 1 and record[FLOOR] > 1:
        return habit * min(overrun, MOST_HABIT)
    return habit**HABIT_KEPT if habit > 1 else 1.0
