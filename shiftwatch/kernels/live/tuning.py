"""Every tuned constant of the monitor, with its unit and origin. They are no options: nothing saves them.

Origins. "Feeds": set on labelled real feeds. "Noise": set on simulated noise with no change. "Steps": set on
simulated changes. "Convention": a usual value, not tuned. `benchmarks.rules` shows what each rule earns.
"""

from dataclasses import astuple, dataclass, fields

import numpy as np


@dataclass
class Tuning:
    # What is usual
    review_growth: float = 0.25  # of the feed's age, between reviews, so a cycle is known by round 4
    cycle_gain: float = 0.1  # share of the steps' variance that a cycle must remove. Feeds
    cycle_evidence: float = 4.0  # standard errors of that gain. Noise
    chance_gain: float = 1.0  # more gain, over the rounds tested, for a period from a search. Noise
    spread_slack: float = 1.5  # typical spreads that a phase may have before its limits widen. Feeds
    spread_clip: float = 2.0  # typical spreads that a phase counts for in what is typical. Noise
    long_pause: float = 8.0  # steps after which a price may move further. Feeds

    # The plain view
    record_point: float = 0.05  # share of blocks whose peak is above the record. Convention
    record_blocks: float = 192.0  # blocks after which half are forgotten. Feeds
    record_cap: float = 2.0  # times the third largest peak, so that one outage is no record. Steps
    young_record: float = 3.5  # a record of n blocks is wider by this over n. Noise
    other_side: float = 0.5  # share of the record for rises that falls get, and the reverse. Feeds
    noise_floor: float = 0.7  # share of the record that white noise of the present size would have. Feeds
    spiky_floor: float = 0.1  # share of the spikes' record that a usual step counts as at least. Noise
    unit_floor: float = 0.6  # share of a coarse sensor's unit that a record is at least. Noise
    margin: float = 1.95  # records, for one channel at the default budget. Feeds
    budget_slope: float = 0.1  # records for each factor e in the budget. Noise
    channel_slope: float = 0.2  # and in the number of channels, of which the wildest rings. Feeds
    wide_margin: float = 1.9  # times the margin, where the model view speaks alone. Noise
    slow_margin: float = 1.35  # times the margin, where it would but for drift. Noise
    spike_margin: float = 2.0  # times the margin, for a spike. Feeds
    price_slope: float = 0.105  # more of `budget_slope`, for the size of a price's returns. Feeds
    glaring: float = 4.0  # records. The margin is no wider at the default budget, and no incident hides it
    gap_margin: float = 4.0  # times a channel's second longest gap. Noise
    shortest_gap: float = 16.0  # rows. Noise

    # The model view
    overlap: float = 3.0  # the windows' rates add up to this many budgets, as they cross together. Noise
    level_share: float = 0.68  # of a residual's budget. Steps
    spread_share: float = 0.21  # and dynamics gets the rest. Steps
    least_variance: float = 3.0  # of a window's sum, so that a stray value is no change. Noise
    slow_term_penalty: float = 3.0  # added to BIC for averages and time, which soak up steps. Steps
    unit_root: float = 3.4  # Dickey and Fuller's 1% point. Convention
    unit_root_with_trend: float = 4.0  # the same. Convention
    skewed: float = 2.2  # long side over short side, for a logarithm; a lognormal has 3.6. Noise
    clustered: float = 5.0  # standard errors by which past sizes foretell the next. Noise
    spike: float = 10.0  # typical steps, beyond which a value is left out of a fit. Noise
    fence: float = 5.0  # mean residuals, beyond which a value is held back for a row. Noise
    inherited_rows: float = 256.0  # that the last regime's dependence counts for. Noise
    autocorrelation_carry: float = 0.7  # share of a scale's autocorrelation expected at the next. Noise
    autocorrelation_prior: float = 0.05  # its standard deviation about that. Noise
    near_tail: float = 14.5  # the limit at which a young predictor's error counts once. Noise
    young_predictor: float = 120.0  # rows in which that error counts double. Noise
    missed_dependence: float = 0.03  # relative variance, for a predictor's dynamics scores. Noise
    volatility_error: float = 0.005  # the same, where errors are divided by recent volatility. Noise
    other_dependence: float = 3.5  # standard errors by which a young regime disowns the last one's. Noise
    row_cap: float = 1.0  # scales the most that one row adds to a family. Noise

    # The switch
    behaves: float = 2.5  # standard errors by which the variance of 32-row sums may pass 1. Feeds
    behaves_blocks: float = 128.0  # sums that this is judged on. Feeds
    most_inflation: float = 1.8  # the same variance, as the last fit found it. Feeds
    corroboration: float = 0.9  # share of its margin that the plain view must show otherwise. Feeds

    # Deciding and refining
    own_move: float = 0.7  # share of the limit that a move must reach apart from the last change. Noise
    same_row: float = 2.0  # rows by which two channels' intervals may differ for one change. Steps
    incident_lull: float = 256.0  # rows without an alarm that end an incident. Feeds
    widespread: float = 4.0  # channels that make an incident pass over mild moves. Feeds
    wait: float = 32.0  # rows after a change that refine it. Steps
    consequence_wait: float = 64.0  # rows for which an incident's later moves are gathered. Feeds
    back: float = 0.35  # share of a move within which the values are back. Steps
    wilder: float = 1.7  # ratio of steps at which a move is one of spread. Steps
    naming: float = 0.01  # false discovery rate among channels. Convention
    thin_naming: float = 0.2  # the same where many moved a little. Steps
    clear: float = 0.45  # share of its limit at which a family is more than noise. Steps
    spread_preference: float = 0.25  # a shift of level also moves the spread scores. Steps
    dynamics_preference: float = 0.4  # and the dynamics scores. Steps

    def record(self) -> tuple[float, ...]:
        return astuple(self)


TUNING = Tuning()
TUNING_RECORD = np.dtype([(field.name, "f8") for field in fields(Tuning)])
