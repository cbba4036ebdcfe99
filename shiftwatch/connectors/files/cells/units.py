"""Units that scale, as dashboards write them: 980 ms, and a moment later 1.02 s."""

from functools import lru_cache

SECONDS = {
    **{"ns": 1e-9, "us": 1e-6, "\u03bcs": 1e-6, "ms": 1e-3},
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
    **dict.fromkeys(("week", "weeks"), 604_800.0),
}
PREFIXES = {
    **{"": 1.0, "n": 1e-9, "u": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2},
    **{"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15},
    **{f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)},
}
# Only these take a prefix, so that mph is no thousandth of a pH. The empty one is Kubernetes' 512Mi.
BASES = frozenset(
    {"B", "b", "bit", "bps", "Bps", "p", "pps", "req", "ops", "io", ""}
    | {"W", "Wh", "VA", "var", "V", "A", "Ah", "J", "Hz", "F", "H", "\u03a9"}
    | {"Pa", "bar", "g", "m", "l", "L", "N", "Sv"}
)


@lru_cache(maxsize=1024)
def ratio(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`, or None if they do not measure the same thing."""
    if unit in SECONDS and other in SECONDS:
        return SECONDS[unit] / SECONDS[other]
    (top, _, per), (other_top, _, other_per) = unit.partition("/"), other.partition("/")
    ours, theirs = _sizes(top), _sizes(other_top)
    shared = sorted(ours.keys() & theirs.keys())
    return ours[shared[-1]] / theirs[shared[-1]] if shared and per == other_per else None


def _sizes(unit: str) -> dict[str, float]:
    """Its size in each base that it could be a multiple of."""
    splits = ((unit[:cut], unit[cut:]) for cut in range(3))
    return {
        base: PREFIXES[prefix]
        for prefix, base in splits
        if prefix in PREFIXES and base in BASES and (base or prefix.endswith("i"))
    }
