"""How a channel's runs share its false alarms, by what is known of it."""

from typing import Any

import numpy as np

from shiftwatch.kernels.jit import row_subkernel
from shiftwatch.kernels.live.runs import VIEWS, WILD

# Each run's false alarms, over those of its channel's moving sums of that aspect. The closed form is for a
# window's mean and a run judges its least, so the long ones spend far less than this. The weights were set
# so that the simulated noises of the tests keep to the budget, and real feeds' steps are heard.
PLAIN, WHITE, SKEWED, COARSE, PRICES = range(5)
RUN_WEIGHTS = np.array(
    [
        # burst, step, long step, ramp, wild, long wild
        [0.33, 1.4, 5.0, 4.0, 0.25, 0.25],
        [1e-4, 0.0, 0.0, 0.0, 0.25, 0.25],  # the rank sums hear its level better, whatever its tails
        [0.33, 1.0, 1.5, 1.2, 0.25, 0.25],  # the long views see its plain values, which are far from normal
        [0.3, 0.06, 0.5, 0.1, 0.25, 0.25],  # and so is the mean of a few units
        [0.005, 0.005, 0.05, 0.01, 10.0, 20.0],  # prices jump by nature; what changes is their spread
    ]
)


@row_subkernel
def set_run_rates(runs: Any, channel: Any, is_price: bool, of_spread: bool, rate: float) -> None:
    """Of the views of the level, or those `of_spread`."""
    kind = PLAIN
    if is_price:
        kind = PRICES
    elif not channel.filtered:
        kind = WHITE
    elif runs.quantum:
        kind = COARSE
    elif channel.knee:
        kind = SKEWED
    for view in range(WILD if of_spread else 0, VIEWS if of_spread else WILD):
        runs.rates[view] = RUN_WEIGHTS[kind, view] * rate
