"""What a large report costs, against a small one: python -m benchmarks.report"""

import tempfile
import time
from pathlib import Path

import numpy as np

from shiftwatch.data.panel import Panel
from shiftwatch.report.page import write_report
from tests.report.browser import chromium, load
from tests.report.examples import event, recorded, segmented

SHAPES = ((1000, 8), (1_000_000, 8), (100_000, 200))
CHANGES = 20
REPEATS = 3
# Reading a pixel back makes the browser finish its drawing.
ZOOM = """() => {
    const start = performance.now();
    for (const label of ["Zoom in", "Zoom out"]) {
        document.querySelector(`[aria-label="${label}"]`).click();
        for (const c of document.querySelectorAll(".strip:not([hidden]) canvas")) {
            c.getContext("2d").getImageData(0, 0, 1, 1);
        }
    }
    return (performance.now() - start) / 2000;
}"""


def fastest(action, *arguments):
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        action(*arguments)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def results():
    for rows, width in SHAPES:
        times = np.arange(rows).astype("datetime64[s]")
        data = Panel(np.random.default_rng(0).normal(size=(rows, width)), tuple(range(width)), times)
        changes = np.linspace(0, rows, CHANGES + 2, dtype=int)[1:-1].tolist()
        yield f"segment {rows:,} x {width}", segmented(data, changes, [(0,)] * CHANGES)
        yield f"watch {rows:,} x {width}", recorded(data, [event(change, (0,)) for change in changes])


def main():
    print(f"{'':24}{'MB':>6}{'write':>18}{'open':>18}{'zoom':>18}")
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path, page, small = Path(folder) / "report.html", browser.new_page(), None
        for name, result in results():
            seconds = [fastest(write_report, result, path), fastest(load, page, path)]
            seconds.append(min(page.evaluate(ZOOM) for _ in range(REPEATS)))
            small = small or seconds
            cells = (f"{own:.3f} s ({own / base:.1f}x)" for own, base in zip(seconds, small, strict=True))
            print(f"{name:24}{path.stat().st_size / 1e6:6.1f}" + "".join(cell.rjust(18) for cell in cells))


if __name__ == "__main__":
    main()
