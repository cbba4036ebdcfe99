"""Where a monitor raised no alarm for a reason: its warm-up, and what it heard and passed over."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from shiftwatch.data.panel import Name
from shiftwatch.report.wording import named, readable

# What one of them is, and what several are. Any other reason is the name of a filter.
REASONS = {
    "spike": ("a spike (--spikes tells those)", "spikes (--spikes tells them)"),
    "incident": ("a move in an incident that was already told", "moves in incidents that were already told"),
}


class Passed(NamedTuple):
    row: int
    reason: str
    channels: Sequence[Name]

    def __str__(self) -> str:
        return f"{_reason(self.reason)[0]}, in {readable(list(map(named, self.channels)))}"


class Silences(NamedTuple):
    """It could alarm from row `watching` on, which is None during the warm-up. `passed` has the latest."""

    watching: int | None = 0
    passed: tuple[Passed, ...] = ()

    def joined(
        self, watching: int | None, passed: Iterable[tuple[int, str, Sequence[Name]]], most: int
    ) -> "Silences":
        return Silences(watching, (*self.passed, *(Passed(*one) for one in passed))[-most:])


def passed_over_text(opening: str, counts: Counter[str]) -> str:
    parts = [
        f"{n:,} {_reason(reason)[1]}" if n > 1 else _reason(reason)[0]
        for reason, n in counts.most_common()
        if n
    ]
    return f"{opening}: {'; '.join(parts)}." if parts else ""


def _reason(reason: str) -> tuple[str, str]:
    flag = f"--{reason.replace('_', '-')}"
    return REASONS.get(reason, (f"a change that {flag} left out", f"changes that {flag} left out"))
