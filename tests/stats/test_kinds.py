from math import tau

import numpy as np
import pytest

from shiftwatch.stats.kinds import full_turn, recognise
from tests.feeds import autoregressive, clustered


def load(rng, period, noise):
    wave = np.sin(tau * (np.arange(1000) / period + rng.random()))
    return (100 + 30 * wave) * rng.normal(1, noise, 1000)


def vane(rng):
    return 350 + 12 * autoregressive(rng.normal(size=300), 0.9)


def price(rng):
    return 80 * np.exp(0.01 * rng.standard_t(4, 400).cumsum())


FEEDS = {
    "price": {
        "share": price,
        "wild spells": lambda rng: 80 * np.exp(0.01 * clustered(rng.normal(size=1000)).cumsum()),
        "split": lambda rng: price(rng) / np.repeat([1, 2], 200),
        "ticks": lambda rng: np.round(3600 + 0.8 * rng.normal(size=1000).cumsum()),
    },
    "total": {
        "counter": lambda rng: rng.poisson(5, 100).cumsum() * 1.0,
        "resets": lambda rng: rng.poisson(5, (3, 50)).cumsum(axis=1).ravel() * 1.0,
        "whole litres": lambda rng: np.floor(5000 + rng.normal(0.5, 0.02, 100).cumsum()),
    },
    "angle": {
        "degrees": lambda rng: vane(rng) % 360,
        "compass points": lambda rng: np.round(vane(rng) / 22.5) % 16 * 22.5,
        "signed degrees": lambda rng: vane(rng) % 360 - 180,
        "radians": lambda rng: np.radians(vane(rng) % 360),
    },
    "gauge": {
        "noise": lambda rng: rng.normal(100, 1, 1000),
        "sticky": lambda rng: 100 + autoregressive(rng.normal(size=1000), 0.9),
        "walk about 0": lambda rng: (walk := rng.normal(size=500).cumsum()) - walk.mean(),
        "steep trend": lambda rng: 10 * np.arange(300) + rng.normal(50, 1, 300),
        "hourly load": lambda rng: load(rng, 24, 0.025),
        "smooth load": lambda rng: load(rng, 96, 0.025),
        "smoother load": lambda rng: load(rng, 288, 0.005),
        "anything up to 360": lambda rng: rng.uniform(0, 360, 300),
        "small counts": lambda rng: rng.poisson(1, 300).clip(0, 6) * 1.0,
        "one spike": lambda rng: np.where(np.arange(300) == 70, 358, rng.gamma(2, 2, 300)),
    },
}


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in FEEDS for name in FEEDS[kind]])
def test_each_kind_is_recognised(rng, kind, name):
    share = np.mean([recognise(FEEDS[kind][name](rng)) == kind for _ in range(100)])
    assert share >= (0.98 if kind == "gauge" else 0.85)


@pytest.mark.parametrize("scale", [1e-200, 1e-3, 7.0, 1e200])
def test_scale_and_gaps_play_no_part(rng, scale):
    for feed in [*FEEDS["price"].values(), *FEEDS["total"].values(), FEEDS["gauge"]["sticky"]]:
        values = feed(rng)
        assert recognise(scale * np.insert(values, [0, 9, 9], np.nan)) == recognise(values)


@pytest.mark.parametrize("values", [[], [np.nan] * 300, [3.0] * 300, [1e308, -1e308] * 150, [1.0, 2.0, 4.0]])
def test_too_little_to_go_on_is_a_gauge(values):
    assert recognise(np.array(values)) == "gauge"


def test_a_full_turn_is_in_the_angles_unit(rng):
    degrees = np.append(vane(rng) % 360, np.nan)
    assert (full_turn(degrees), full_turn(degrees - 180), full_turn(np.radians(degrees))) == (360, 360, tau)
