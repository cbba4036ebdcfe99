"""Timing, and tables in Markdown that can be pasted into the docs."""

import time


def print_table(title, header, rows):
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)


def figure(number):
    """Two or three digits that matter, and no exponent."""
    return (
        f"{number:,.{0 if number >= 10 or number == 0 else 1 if number >= 1 else 2 if number >= 0.1 else 3}f}"
    )


def cpu_seconds(work, repeats=3):
    """The least of several runs. That leaves out compiling, and most of what else the machine does."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def in_turns(works, rounds):
    """Each work's least time. They take turns, so that a busy spell of the machine spares none."""
    times = [[cpu_seconds(work, 1) for work in works.values()] for _ in range(rounds)]
    return dict(zip(works, map(min, zip(*times, strict=True)), strict=True))
