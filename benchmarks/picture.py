"""Draw the method page's picture: python -m benchmarks.picture docs/method.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from shiftwatch import Monitor

DAY = 96
OUTAGE, STEP, FIRST_SHOWN = 11 * DAY + 30, 15 * DAY, 9 * DAY


def main(path: str) -> None:
    rows = np.arange(18 * DAY)
    values = 50 + 5 * np.sin(2 * np.pi * rows / DAY) + np.random.default_rng(0).normal(size=len(rows))
    values += 0.9 * (rows >= STEP) - 14 * ((rows >= OUTAGE) & (rows < OUTAGE + 3))
    feed, days = pd.Series(values, pd.date_range("2025-03-03", periods=len(rows), freq="15min")), rows / DAY
    figure, axes = plt.subplots(3, figsize=(9, 5), sharex=True, layout="constrained")
    axes[0].plot(days, values, linewidth=0.7)
    axes[0].set_ylabel("The feed")
    for event in Monitor().update_many(feed):
        if event.kind == "alarm":
            axes[0].axvline(event.at / DAY, color="tab:red", linewidth=0.8)
    for panel, view in zip(axes[1:], ("plain", "model"), strict=True):
        (monitor := Monitor(views=view)).update_many(feed)
        panel.plot(days, monitor.scores, linewidth=0.7)
        panel.axhline(1, color="tab:red", linestyle="--", linewidth=0.8)
        panel.set(ylabel=f"The {view} view,\nover its limit", ylim=(0, None))
    axes[-1].set(xlim=(FIRST_SHOWN / DAY, days[-1]), xlabel="Days. Red lines are alarms, and limits")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
