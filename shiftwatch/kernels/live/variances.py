"""The variance that each window's sum is divided by, with allowances for what a fit cannot know."""

from math import sqrt
from typing import Any

from shiftwatch.kernels.jit import Floats, Ints, kernel, row_subkernel
from shiftwatch.kernels.live.memory import arrays_of
from shiftwatch.kernels.live.prepare import PRICE
from shiftwatch.kernels.live.rates import set_run_rates

# Real drift comes in bursts. Sums on a channel that is all drift get the tails of Student's t with 4 degrees.
# The runs hear its steps.
RESTLESS_DOUBT = 1 / 8
CLUSTERED_DOUBT = 0.003  # recent volatility is only an estimate of the present; set on simulated GARCH
# A limit, the most that a higher one counts, a number of rows and a doubt. They were set so that the first
# 1,000 rows of simulated autoregressions overspend small and large budgets alike.
NEAR_TAIL, FAR_TAIL, SHORT, MISSED_DEPENDENCE = 14.5, 3.0, 120.0, 0.03


@kernel
def set_variances(memory: Ints, moments: Floats, inflation: Floats, lasting: Floats, slowest: float) -> None:
    """Set the variances, the dense limits and the runs' rates. The sparse limits must be in place.

    `lasting` is the memory of each component's regressor, in rows, and `slowest` the longest of any.
    """
    arrays = arrays_of(memory)
    k = len(arrays.channels)
    for f in range(len(arrays.families)):
        shortest = arrays.families[f, 2]
        for j in range(arrays.families[f, 0], min(arrays.families[f, 1], 2 * k)):
            is_price = not arrays.clock[0].joint and arrays.columns[j % k].form == PRICE
            set_run_rates(arrays.runs[j % k], arrays.channels[j % k], is_price, j >= k, arrays.rates[f, 2])
        for w in range(shortest, len(arrays.windows)):
            length, scale = float(arrays.windows[w]), 0
            while 2 << scale < length:
                scale += 1
            threshold, mean = 1 / arrays.limits[w, f, 0], 0.0
            for j in range(arrays.families[f, 0], arrays.families[f, 1]):
                kind = j // k
                channel = arrays.channels[j % k if kind < 3 else arrays.pairs[j - 3 * k, 0]]
                doubt = _doubt(channel, kind, length, lasting[j], threshold)
                # Errors in the weights of slow regressors add up over a window, and less so in its spread.
                doubt += (0.5 if kind == 1 else 1.0) * min(slowest - 1, length) / max(moments[0, j], 1.0)
                # A statistic whose variance is uncertain has Student's tails.
                tails = 1 + threshold * doubt
                if kind >= 2:  # a skewed one has one long tail; rank scores are normal by construction
                    size = max(moments[1, j], 1.0)
                    lift = 1 + abs(moments[2, j]) / size * sqrt(threshold / (length * size)) / 6
                    tails *= lift * lift
                variance = _variance(channel, kind, length, moments[1, j]) * inflation[scale, j] * tails
                for shorter in range(0 if w == shortest else w, w + 1):
                    arrays.variances[shorter, j] = variance
                if moments[0, j] > 0:
                    mean += min((1 + 4 * doubt) / tails, 1.0)
            arrays.limits[w, f, 1], arrays.limits[w, f, 2] = mean, arrays.dense_limits[w, f]


@row_subkernel
def _variance(channel: Any, kind: int, length: float, measured: float) -> float:
    """That of independent scores. `kind` is 0 for level, 1 for spread, 2 for dynamics, more for products."""
    fitted = max(channel.fitted, 1.0)
    # Scores with many ties vary less than normal ones, but their sums have longer tails.
    tied = channel.table_variance[1 if kind == 1 else 0]
    root = min(sqrt(tied) + 2 * (1 - tied) / sqrt(length), 1.0)
    variance = max(root * root, measured * (1 - 1 / sqrt(fitted)))
    if kind < 3 and channel.slope != 0:
        # A fitted trend is carried beyond its rows. That of a young regime gets less room: it is likely
        # to be a transition, whose end is news.
        variance *= 1 + (1 if channel.settling else 3) * length * (fitted + length) / (fitted * fitted)
    return variance


@row_subkernel
def _doubt(channel: Any, kind: int, length: float, lasting: float, threshold: float) -> float:
    """The relative variance of the variance's root."""
    fitted = max(channel.fitted, 1.0)
    doubt = 0.5 / fitted + RESTLESS_DOUBT * channel.restless + (CLUSTERED_DOUBT if channel.clustered else 0.0)
    if kind in (0, 2):
        weights = 1 / (1 / max(channel.doubt, 1e-12) + 3 * fitted / length)
        if channel.filtered:
            # A short sample understates dependence, and this doubt with it. That tells far out in the tail.
            weights *= min((threshold / NEAR_TAIL) ** 3, FAR_TAIL) * (1 + (SHORT / fitted) ** 2)
            # What the predictor has missed comes in runs, whose products are all positive.
            doubt += weights + (MISSED_DEPENDENCE if kind == 2 else 0.0)
        elif kind == 0:
            doubt += weights
    if kind >= 2:
        # A product's variance is that of its other factor, which varies from window to window.
        doubt += min(0.15 * lasting / length, 0.1)
    return doubt
