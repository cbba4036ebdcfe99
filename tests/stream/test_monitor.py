"""The default monitor's statistics. Each test asserts a rate over seeded runs."""

import numpy as np
import pytest

import shiftwatch as sw
from tests.feeds import NOISES, autoregressive

ROWS, CHANGE, RUNS = 1600, 1000, 20
T = np.arange(ROWS)
AFTER = T >= CHANGE


def refined(x, **options):
    monitor = sw.Monitor(**options)
    return [event for event in monitor.update_many(x) + monitor.flush() if event.kind == "refined"]


def runs(make, **options):
    generators = (np.random.default_rng(seed) for seed in range(RUNS))
    return [refined(make(rng, rng.normal(size=ROWS)), **options) for rng in generators]


def cycle(period):
    return 4 * np.sin(2 * np.pi * T / period) + 3 * (T % period < period / 3)


def spiked(x, size):
    return np.where((T == CHANGE).reshape(-1, *[1] * (x.ndim - 1)), size, x)


@pytest.mark.parametrize("channels", [1, 6])
@pytest.mark.parametrize("noise", NOISES)
def test_false_alarms_keep_to_the_budget(noise, channels, rng):
    x = NOISES[noise](rng, (150_000, channels))
    # The plain view hears a violent cluster as it would any burst, and nothing may veto it.
    options = {"volatility": True, "views": "model"} if noise == "volatility clusters" else {}
    alarms = len(refined(x, false_alarm_every=3000, **options))
    assert (15 if noise == "normal" else 0) <= alarms <= 1.4 * 50


def test_a_walk_with_heavy_tails_keeps_to_the_budget_but_for_its_plain_jumps(rng):
    """Its largest shocks cannot be told from steps."""
    events = refined(rng.standard_t(3, 150_000).cumsum(), false_alarm_every=3000)
    assert sum(event.interval[0] < event.interval[1] for event in events) <= 1.4 * 50


def test_two_sticky_modes_keep_to_the_budget(rng):
    """They are lopsided about their median, but have no tail to be taken in."""
    x = 9.0 * (np.cumsum(rng.random(150_000) < 0.3) % 2) + rng.normal(0, 0.5, 150_000)
    assert len(refined(x, false_alarm_every=3000)) <= 1.4 * 50


NO_CHANGE = {
    "constant": (lambda rng, z: np.full(ROWS, 0.3), {}),
    "exact ramp": (lambda rng, z: 0.1 * T, {}),
    "steps of an exact ramp": (lambda rng, z: 7 + 0.1 * T, {"transform": "diff"}),
    "steep trend": (lambda rng, z: z + T, {}),
    "walk with drift": (lambda rng, z: (z + 0.5).cumsum(), {}),
    "prices": (lambda rng, z: 50 * np.exp(0.02 * z.cumsum()), {"transform": "log-return"}),
    "coin": (lambda rng, z: z > 0, {}),
    "mostly zero": (lambda rng, z: (z > 2) * rng.exponential(size=ROWS), {}),
    "duplicates": (lambda rng, z: np.tile(z[:, None], 8), {}),
    "spike": (lambda rng, z: spiked(z, 1e9), {}),
    "spike in a constant": (lambda rng, z: spiked(0 * z, 1), {}),
    "spike in every channel": (lambda rng, z: spiked(rng.normal(size=(ROWS, 40)), 99), {}),
    "cycle": (lambda rng, z: z + cycle(24), {"period": 24}),
    "exact cycle": (lambda rng, z: cycle(24), {"period": 24}),
    "cycle on a trend": (lambda rng, z: z + cycle(96) + 0.02 * T, {"period": 96}),
    "cycle with gaps": (lambda rng, z: np.where(rng.random(ROWS) < 0.2, np.nan, z + cycle(7)), {"period": 7}),
}


@pytest.mark.parametrize("name", NO_CHANGE)
def test_it_is_not_a_change(name):
    make, options = NO_CHANGE[name]
    counts = [len(events) for events in runs(make, **options)]
    assert sum(counts) <= 4
    assert max(counts) <= 2


# A young record has not seen how far these go; see docs/limits.md.
SLOW_TO_LEARN = {
    "slight trend": lambda rng, z: z + 0.002 * T,
    "slight trend in many channels": lambda rng, z: rng.normal(size=(ROWS, 30)) + 0.002 * T[:, None],
    "coarse slow sensor": lambda rng, z: np.round(2 * autoregressive(z, 0.99)),
    "shared heavy tails": lambda rng, z: rng.normal(size=(ROWS, 20)) / np.sqrt(rng.chisquare(3, (ROWS, 1))),
}


@pytest.mark.parametrize("name", SLOW_TO_LEARN)
def test_it_gives_two_alarms_at_most_while_it_is_learnt(name):
    assert np.mean([len(events) for events in runs(SLOW_TO_LEARN[name])]) <= 2


def test_a_spike_in_a_walk_adds_no_alarm():
    plain, with_spike = runs(lambda rng, z: z.cumsum()), runs(lambda rng, z: spiked(z.cumsum(), 1e4))
    assert sum(map(len, with_spike)) <= sum(map(len, plain))


# name: (feed, options, aspect, median delay at most, before, after)
CHANGES = {
    "step": (lambda rng, z: 10 + z + AFTER, {}, "level", 35, 10, 11),
    "huge step": (lambda rng, z: z + 100 * AFTER, {}, "level", 4, 0, 100),
    "constant that steps": (lambda rng, z: 2.0 + AFTER, {}, "level", 4, 2, 3),
    "wider": (lambda rng, z: z * (1 + 2 * AFTER), {}, "spread", 25, 1, 3),
    "narrower": (lambda rng, z: z * (1 - 0.75 * AFTER), {}, "spread", 35, 1, 0.25),
    "sticks": (lambda rng, z: np.where(AFTER, z[CHANGE - 1], z), {}, "spread", 15, 1, 0),
    "wakes": (lambda rng, z: z * AFTER, {}, "spread", 10, 0, 1),
    "dependence": (lambda rng, z: np.where(AFTER, autoregressive(z, -0.7), z), {}, "dynamics", 90, 0, -0.7),
    "error rate": (lambda rng, z: rng.random(ROWS) < 0.1 + 0.4 * AFTER, {}, "level", 60, 0.1, 0.5),
    "rarely sampled": (lambda rng, z: np.where(T % 8, np.nan, z + 2 * AFTER), {}, "level", 100, 0, 2),
    "step in a cycle": (lambda rng, z: z + cycle(24) + 3 * AFTER, {"period": 24}, "level", 10, 0, 3),
    "volatility": (
        lambda rng, z: np.exp((0.01 * z * (1 + 2 * AFTER)).cumsum()),
        {"transform": "log-return"},
        "spread",
        25,
        0.01,
        0.03,
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_it_is_one_change_and_is_described(name):
    make, options, aspect, delay, before, after = CHANGES[name]
    later = [[event for event in events if int(event.id) >= CHANGE] for events in runs(make, **options)]
    events = [events[0] for events in later if len(events) == 1 and events[0].aspect == aspect]
    assert len(events) >= 0.8 * RUNS
    assert np.median([int(event.id) for event in events]) <= CHANGE + delay
    assert np.mean([event.interval[0] <= CHANGE <= event.interval[1] for event in events]) >= 0.8
    values = np.median([(*event.before, *event.after) for event in events], axis=0)
    assert values == pytest.approx([before, after], abs=0.2 * abs(after - before))


def test_a_jump_in_a_random_walk_is_placed_exactly():
    found = runs(lambda rng, z: z.cumsum() + 60 * AFTER)
    assert sum(any(event.interval == (CHANGE, CHANGE) for event in events) for events in found) >= 18


def test_faint_swings_that_channels_share_are_seldom_a_change():
    found = runs(lambda rng, z: rng.normal(size=(ROWS, 12)) + 0.1 * autoregressive(z, 0.9)[:, None] / 0.44)
    assert sum(map(len, found)) <= RUNS / 2


def test_a_wide_feed_gets_few_slopes_by_chance(rng):
    monitor = sw.Monitor()
    monitor.update_many(rng.normal(size=(1000, 2000)))
    assert np.count_nonzero(monitor._life.block.arrays.channels["slope"]) <= 1


def test_a_trend_that_starts_is_told_once_or_twice():
    found = runs(lambda rng, z: z + 0.05 * AFTER * (T - CHANGE))
    assert sum(len(events) in (1, 2) for events in found) >= 17


def test_a_second_change_60_rows_later_is_caught():
    found = runs(lambda rng, z: z + 2.5 * (AFTER & (T < CHANGE + 60)))
    changes = [[event.change for event in events] for events in found]
    assert sum(pair == pytest.approx([CHANGE, CHANGE + 60], abs=5) for pair in changes) >= 18


def test_a_larger_step_while_an_alarm_waits_gets_its_own_alarm():
    later = CHANGE + 22
    found = runs(lambda rng, z: z + np.where(later > T, 1.5 * AFTER, -4))
    assert sum(any(abs(event.change - later) <= 1 for event in events) for events in found) >= 11


def test_a_step_just_after_the_alarm_of_a_long_slight_change_is_caught():
    def is_caught(seed):
        x = np.random.default_rng(seed).normal(size=3000) + 0.4 * (np.arange(3000) >= CHANGE)
        later = next((int(event.id) + 10 for event in refined(x) if event.at > CHANGE), len(x))
        x[later:] -= 3
        return any(abs(event.change - later) <= 2 for event in refined(x))

    assert sum(map(is_caught, range(RUNS))) >= 15


def test_a_small_step_soon_after_a_blip_is_caught():
    blip, later = AFTER & (T < CHANGE + 4), CHANGE + 45
    found = runs(lambda rng, z: z + 5 * blip - (later <= T))
    assert sum(len(events) == 2 and later < int(events[1].id) < later + 60 for events in found) >= 11


def test_the_same_blip_is_not_reported_again_and_again_but_a_step_still_is():
    def make(rng, z):
        blips = (T > 400) & (T % 150 < 3) & (T < 1400)
        return autoregressive(z, 0.5) + 7 * blips + 7 * (T >= 1500)

    found = runs(make)
    assert np.mean([sum(event.change < 1400 for event in events) for events in found]) <= 7 / 2
    assert np.mean([any(abs(event.change - 1500) < 5 for event in events) for events in found]) >= 0.9


def test_a_thin_change_in_many_channels_is_caught_before_any_one_could_show_it():
    found = runs(lambda rng, z: rng.normal(size=(ROWS, 40)) + 0.25 * AFTER[:, None])
    soon = [[event for event in events if CHANGE < int(event.id) < CHANGE + 250] for events in found]
    assert sum(len(events) == 1 and int(events[0].id) < CHANGE + 70 for events in soon) >= 18


def test_the_changed_channels_are_named_strongest_first():
    found = runs(lambda rng, z: rng.normal(size=(ROWS, 8)) + AFTER[:, None] * [0, 1.3, 0, 0, 0, -2.5, 0, 0])
    assert sum([event.channels for event in events] == [(5, 1)] for events in found) >= 17


def test_a_channel_that_starts_late_is_watched():
    found = runs(
        lambda rng, z: np.column_stack([rng.normal(size=ROWS), np.where(T < 850, np.nan, z + 3 * AFTER)])
    )
    assert sum([event.channels for event in events] == [(1,)] for events in found) >= 18


def test_a_thousand_channels(rng):
    x = rng.normal(size=(400, 1000))
    x[300:, 777] += 3
    assert [event.channels[0] for event in refined(x)] == [777]


def test_a_young_walk_is_seldom_taken_for_skewed(rng):
    """A logarithm would stretch its later steps into jumps."""
    monitor = sw.Monitor()
    monitor.update_many(
        np.hstack([rng.normal(size=(200, 500)).cumsum(axis=0), rng.lognormal(size=(200, 100))])
    )
    is_skewed = monitor._life.block.arrays.channels["knee"] != 0
    assert is_skewed[:500].mean() <= 0.01
    assert is_skewed[500:].mean() >= 0.9
