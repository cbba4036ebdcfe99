"""The noise of a field: its level, its spikes and its covariance."""

from itertools import product

import numpy as np

from shiftwatch.stats.design import Floats

FEWEST_BLOCKS = 30
TILE = 16
FEWEST_TILES = 16
QUARTILE = 0.9  # the lower quartile of a tile's mean square, in Gaussian noise of variance 1
SPIKE = 2.0  # in units of noise, beyond all eight neighbours


def noise_levels(values: Floats) -> Floats:
    """Each channel's standard deviation about its local mean."""
    return np.sqrt([_variance(np.ascontiguousarray(values[..., c])) for c in range(values.shape[2])])


def _variance(channel: Floats) -> float:
    """From differences over 2 x 2 blocks, in which straight edges cancel."""
    squares = np.diff(np.diff(channel, axis=0), axis=1) ** 2 / 4
    blocks, seen = np.count_nonzero(~np.isnan(squares)), channel[~np.isnan(channel)]
    if blocks < max(FEWEST_BLOCKS, len(seen) / 4):
        return float(np.sum(np.diff(seen) ** 2)) / (2 * max(len(seen) - 1, 1))
    overall = float(np.nansum(squares)) / blocks

    # Texture passes for noise, but it gathers in some tiles and leaves the calmer ones alone.
    across, down = squares.shape[0] // TILE, squares.shape[1] // TILE
    tiles = squares[: across * TILE, : down * TILE].reshape(across, TILE, down, TILE).mean(axis=(1, 3))
    tiles = tiles[tiles > 0]
    return overall if len(tiles) < FEWEST_TILES else min(overall, float(np.quantile(tiles, 0.25)) / QUARTILE)


def clip_spikes(values: Floats) -> Floats:
    """Pull in each value that stands far from all its neighbours. The noise must be 1."""
    width, height, channels = values.shape
    calm = np.empty_like(values)
    padded = np.full((width + 2, height + 2), np.nan)
    for c in range(channels):
        padded[1:-1, 1:-1] = values[..., c]
        lowest, highest = np.full((2, width, height), np.nan)
        for w, h in product(range(3), repeat=2):
            if (w, h) != (1, 1):
                np.fmin(lowest, padded[w : w + width, h : h + height], out=lowest)
                np.fmax(highest, padded[w : w + width, h : h + height], out=highest)
        cells = padded[1:-1, 1:-1]
        calm[..., c] = np.where(np.isnan(lowest), cells, np.clip(cells, lowest - SPIKE, highest + SPIKE))
    return calm


def covariance_of(residuals: Floats, at_least_unit: bool) -> Floats:
    """The covariance among channels. `residuals` is overwritten."""
    rows = residuals.reshape(-1, residuals.shape[2])
    missing = np.isnan(rows)
    rows[missing] = 0.0
    rows /= np.sqrt(np.maximum(len(rows) - missing.sum(axis=0), 1))
    covariance = rows.T @ rows
    if at_least_unit:
        size = np.sqrt(np.clip(covariance.diagonal(), 1e-12, 1.0))
        covariance /= np.outer(size, size)
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 1.0))
    return covariance
