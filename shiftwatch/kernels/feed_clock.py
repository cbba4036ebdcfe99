"""A feed's time is the one that most of its series have reached, so that no single clock sets it.

A series has a say for some beats after it was last heard. Beats count the bars that the quickest series has
moved through, one for each move however far, so a wrong clock does not hurry them.
"""

from shiftwatch.kernels.jit import Ints, subkernel

NEVER = -(2**62)
LONGEST_GAP = 4  # more empty bars in a row are a silence
MOST_BARS_AHEAD = 60
BURST = 30_000_000  # the microseconds of readings that a producer may send at once
DOUBT, OUTVOTED = 32, 96  # the votes against a new silence, and those that overturn it
# The columns of a table of clocks: a series' time, the beats at which it was last heard and last moved to
# another bar, and whether its last reading jumped a silence, or was far behind the bars that had closed.
TIME, HEARD, MOVED, JUMPED, BEHIND = range(5)
NO_CLOCK = (NEVER, NEVER, NEVER, 0, 0)
# A feed's progress: the last bar closed, the bars on either side of its last long silence, the votes against
# that silence, the beat and the time.
LAST_CLOSED, SILENT_FROM, SILENT_UNTIL, VOTES, BEAT, NOW = range(6)
NO_PROGRESS = (NEVER, NEVER, NEVER, 0, 0, NEVER)


@subkernel
def hear(
    clocks: Ints, progress: Ints, own: int, time: int, edge: int, width: int, lateness: int
) -> tuple[bool, int]:
    """Whether the reading sets its series' clock, and what that adds to `count_past`."""
    before = clocks[own, TIME]
    if time <= before and time // width <= progress[LAST_CLOSED]:
        return False, 0  # it is sent again, or its clock was set back
    jumps = (
        progress[NOW] != NEVER and time > max(before, progress[NOW]) + (LONGEST_GAP + 1) * width + lateness
    )
    is_stray, clocks[own, JUMPED] = jumps and not clocks[own, JUMPED], jumps
    if is_stray:
        return False, 0  # until the next reading bears it out
    if before - width - lateness <= time < before:
        time = before
    was = (1 if before >= edge else -1) if clocks[own, HEARD] >= _earliest_beat(progress, width) else 0
    if time // width != before // width:
        progress[BEAT] = clocks[own, MOVED] = max(progress[BEAT], clocks[own, MOVED] + 1)
    clocks[own, TIME], clocks[own, HEARD] = time, progress[BEAT]
    clocks[own, BEHIND] = _is_far_behind(time, progress[LAST_CLOSED], width, lateness)
    return True, (1 if time >= edge else -1) - was


@subkernel
def tell_all(clocks: Ints, progress: Ints, time: int, width: int) -> None:
    """Set the clocks of all that have a say."""
    earliest = _earliest_beat(progress, width)
    for own in range(len(clocks)):
        if clocks[own, HEARD] >= earliest:
            clocks[own, TIME] = time


@subkernel
def count_past(clocks: Ints, progress: Ints, edge: int, width: int) -> int:
    """How many more series have reached this time than have not."""
    earliest, margin = _earliest_beat(progress, width), 0
    for own in range(len(clocks)):
        if clocks[own, HEARD] >= earliest:
            margin += 1 if clocks[own, TIME] >= edge else -1
    return margin


@subkernel
def set_now(clocks: Ints, progress: Ints, width: int, lateness: int, times: Ints) -> None:
    """If most series are far behind the bars that have closed, a wrong clock ran on alone: time goes back."""
    earliest, count, behind = _earliest_beat(progress, width), 0, 0
    for own in range(len(clocks)):
        if clocks[own, HEARD] >= earliest:
            times[count], count = clocks[own, TIME], count + 1
            behind += clocks[own, BEHIND]
    if count:
        progress[NOW] = _ranked(times, count, count // 2 if 2 * behind == count else (count - 1) // 2)
    if behind > max(count // 2, 1):
        progress[LAST_CLOSED] = (progress[NOW] - lateness) // width - 1
        for own in range(len(clocks)):
            clocks[own, BEHIND] = 0


@subkernel
def is_contradicted(clocks: Ints, progress: Ints, index: int, opened: int, width: int, lateness: int) -> bool:
    """Whether most series have gone on far behind this bar since the beat at which it opened."""
    if not _is_far_behind(progress[NOW], index, width, lateness):
        return False
    earliest, margin = _earliest_beat(progress, width), 0
    for own in range(len(clocks)):
        if clocks[own, HEARD] >= earliest:
            goes_on = clocks[own, HEARD] > opened and not clocks[own, BEHIND]
            margin += 1 if goes_on and _is_far_behind(clocks[own, TIME], index, width, lateness) else -1
    return margin >= 0


@subkernel
def note_closed(progress: Ints, index: int) -> None:
    if NEVER < progress[LAST_CLOSED] < index - MOST_BARS_AHEAD:
        if not progress[VOTES]:  # or else the silence before is still in doubt, and this one adds to it
            progress[SILENT_FROM], progress[VOTES] = progress[LAST_CLOSED], DOUBT
        progress[SILENT_UNTIL] = index
    progress[LAST_CLOSED] = index


@subkernel
def vote(clocks: Ints, progress: Ints, index: int) -> bool:
    """If most readings fall in a silence, the feed's own clock made it. Returns whether time goes back."""
    if progress[SILENT_FROM] < index < progress[SILENT_UNTIL] - MOST_BARS_AHEAD:
        progress[VOTES] += 1
    elif progress[VOTES] and index > progress[LAST_CLOSED]:
        progress[VOTES] -= 1
    if progress[VOTES] < OUTVOTED:
        return False
    progress[LAST_CLOSED], progress[SILENT_UNTIL], progress[VOTES], progress[NOW] = index - 1, NEVER, 0, NEVER
    for own in range(len(clocks)):
        clocks[own, TIME] = clocks[own, HEARD] = NEVER
    return True


@subkernel
def patience(width: int) -> int:
    """The beats for which a series is waited for."""
    return min(max(BURST // width, LONGEST_GAP), MOST_BARS_AHEAD)


@subkernel
def _earliest_beat(progress: Ints, width: int) -> int:
    """Series that were last heard before it have no say."""
    return progress[BEAT] - patience(width)


@subkernel
def _is_far_behind(time: int, index: int, width: int, lateness: int) -> bool:
    return (time + lateness) // width + MOST_BARS_AHEAD < index


@subkernel
def _ranked(times: Ints, count: int, rank: int) -> int:
    """The value of this rank among the first `count`. numpy's selection takes seconds to compile."""
    low = high = times[0]
    for k in range(count):
        low, high = min(low, times[k]), max(high, times[k])
    while low < high:
        middle, reached = low // 2 + high // 2 + (low & high & 1), 0
        for k in range(count):
            reached += times[k] <= middle
        low, high = (low, middle) if reached > rank else (middle + 1, high)
    return low
