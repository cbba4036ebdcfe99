"""Keep only the changes that matter to the user."""

from dataclasses import asdict, replace
from itertools import chain

from shiftwatch.batch.comparison import Comparer, Move
from shiftwatch.batch.segmentation import Segmentation
from shiftwatch.data.by_channel import refuse_unmatched
from shiftwatch.data.panel import Name
from shiftwatch.data.relevance import Relevance
from shiftwatch.stats.design import INTERCEPT

ASPECTS = ("level", "spread", "dynamics", "correlation", "coefficients")


def selected(result: Segmentation, relevance: Relevance) -> Segmentation:
    """`segments` keeps every regime. A move too small to report counts towards the channel's next."""
    names = {*result.data.names, *result.responses, *chain.from_iterable(result.channels), INTERCEPT}
    for option, value in asdict(relevance).items():
        refuse_unmatched(option, value, names)
    comparer, kept = Comparer(result), dict[int, list[Move]]()
    unreported: dict[tuple[Name, str, Name | None, Name | None], float] = {}

    def mattering(k: int, move: Move) -> Move | None:
        if move.before is None or move.after is None:
            return None
        key, level = (move.channel, move.aspect, move.term, move.response), comparer.level(k, move.channel)
        built_up = move.after - move.before + unreported.pop(key, 0.0)
        before = move.after - built_up if abs(built_up) > abs(move.after - move.before) else move.before
        aspect, was, now = move.aspect, before, move.after
        if aspect == "slope":  # it is as large as the gap that it opens in the level
            part = result.segments[k + 1]
            aspect, was, now = "level", level, level + (now - was) * (part.stop - part.start)
        # Like dynamics, a correlation has no size in the channel's units.
        least = relevance.least(move.channel, aspect.replace("correlation", "dynamics"), was, level)
        if abs(now - was) < least:
            unreported[key] = built_up
            return None
        is_wanted = relevance.wants(aspect, move.channel) and relevance.has_direction(move.channel, now - was)
        return move._replace(before=before) if is_wanted else None

    for k, channels in enumerate(result.channels):
        moves = [
            found
            for name in channels
            for rank, move in enumerate(comparer.candidates(k, name))
            if (rank == 0 or comparer.is_plain(k, move)) and (found := mattering(k, move))
        ]
        if moves:
            first = {move.channel: move for move in moves[::-1] if move.aspect == moves[0].aspect}
            kept[k] = [first[name] for name in channels if name in first]
    aspects = result.settings.get("aspects")
    return replace(
        result,
        changes=[result.changes[k] for k in kept],
        intervals=[result.intervals[k] for k in kept],
        channels=[tuple(move.channel for move in moves) for moves in kept.values()],
        settings=result.settings
        | ({} if aspects is None else {"aspects": [aspects[k] for k in kept]})
        | {"held_back": len(result.changes) - len(kept)},
        _moves=list(kept.values()),
    )
