"""The variance that each window's sum is divided by. It is estimated, which gives Student's tails."""

from math import sqrt
from typing import Any

from shiftwatch.kernels.jit import Floats, Ints, flat_kernel, row_subkernel
from shiftwatch.kernels.live.memory import arrays_of
from shiftwatch.kernels.live.switch import DYNAMICS, LEVEL, PRODUCT, SPREAD

FAR_TAIL = 3.0  # the most that a high limit multiplies a young predictor's error by


@flat_kernel
def set_variances(memory: Ints, memories: Floats, slowest: float) -> None:
    """Set the variances and the dense tests' means. The sparse limits must be in place.

    `memories` is the memory of each component's regressor, in rows, and `slowest` the longest of any.
    """
    arrays = arrays_of(memory)
    moments, tuning = arrays.moments, arrays.tuning[0]
    for f in range(len(arrays.families)):
        shortest, kind = arrays.families[f, 2], arrays.families[f, 3]
        for w in range(shortest, len(arrays.windows)):
            length, scale = float(arrays.windows[w]), 0
            while 2 << scale < length:
                scale += 1
            limit, mean = 1 / arrays.limits[w, f, 0], 0.0
            for j in range(arrays.families[f, 0], arrays.families[f, 1]):
                channel = arrays.channels[arrays.owners[j]]
                error = _relative_error(channel, kind, length, memories[j], limit, tuning)
                # Errors in the weights of slow regressors add up over a window, and less so in its spread.
                error += (0.5 if kind == SPREAD else 1.0) * min(slowest - 1, length) / max(moments[0, j], 1.0)
                tails = 1 + limit * error
                if kind >= DYNAMICS:  # a skewed score has one long tail; ranks are normal by construction
                    size = max(moments[1, j], 1.0)
                    tails *= (1 + abs(moments[2, j]) / size * sqrt(limit / (length * size)) / 6) ** 2
                variance = (
                    _variance(channel, kind, length, moments[1, j]) * arrays.inflation[scale, j] * tails
                )
                for shorter in range(0 if w == shortest else w, w + 1):
                    arrays.variances[shorter, j] = variance
                if moments[0, j] > 0:
                    mean += min((1 + 4 * error) / tails, 1.0)
            arrays.limits[w, f, 1] = mean


@row_subkernel
def _variance(channel: Any, kind: int, length: float, measured: float) -> float:
    """That of independent scores."""
    fitted = max(channel.fitted, 1.0)
    # Scores with many ties vary less than normal ones, but their sums have longer tails.
    tied = channel.table_variance[1 if kind == SPREAD else 0]
    root = min(sqrt(tied) + 2 * (1 - tied) / sqrt(length), 1.0)
    variance = max(root * root, measured * (1 - 1 / sqrt(fitted)))
    if kind != PRODUCT and channel.slope != 0:  # a fitted trend is carried beyond its rows
        variance *= 1 + 3 * length * (fitted + length) / (fitted * fitted)
    return variance


@row_subkernel
def _relative_error(
    channel: Any, kind: int, length: float, memory: float, limit: float, tuning: Any
) -> float:
    """The relative variance of the estimated standard deviation."""
    fitted = max(channel.fitted, 1.0)
    error = 0.5 / fitted + (tuning.volatility_error if channel.clustered else 0.0)
    of_weights = 1 / (1 / max(channel.gain_variance, 1e-12) + 3 * fitted / length)
    if channel.filtered and (kind == LEVEL or kind == DYNAMICS):  # noqa: SIM109
        # A short sample understates dependence, and this error with it. That tells far out in the tail.
        of_weights *= min((limit / tuning.near_tail) ** 3, FAR_TAIL) * (
            1 + (tuning.young_predictor / fitted) ** 2
        )
        # What the predictor has missed comes in runs, whose products are all positive.
        error += of_weights + (tuning.missed_dependence if kind == DYNAMICS else 0.0)
    elif kind == LEVEL:
        error += of_weights
    if kind >= DYNAMICS:
        # A product's variance is that of its other factor, which varies from window to window.
        error += min(0.15 * memory / length, 0.1)
    return error
