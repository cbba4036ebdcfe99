"""The options that `forecast`, `backtest` and the live `Forecaster` share."""

from dataclasses import dataclass, replace

from shiftwatch.batch.preparation import TRANSFORMS, check_transformable
from shiftwatch.data.checks import choice, cycle_length, whole
from shiftwatch.data.clock import check_timezone
from shiftwatch.data.panel import Panel
from shiftwatch.errors import InputError
from shiftwatch.stats.factors import CRITERIA

SCHEMES = ("expanding", "current", "linear", "robust", "rolling")
WEIGHTS = ("auto", *SCHEMES)
MODELS = ("auto", "var", "factor-var", "factor-regression")
WIDEST_VAR_CHOSEN = 10
MOST_COLUMNS = 200
MOST_STEPS = 10_000
MOST_FORECAST_VALUES = 2_000_000
FEWEST_ROWS = 10


@dataclass(frozen=True)
class Options:
    model: str
    order: int | None
    factors: int | str | None
    window: int
    history: int
    transform: str | None
    period: int | str | None
    timezone: str | None

    def checked(self) -> "Options":
        """The same options in plain types."""
        factors = self.factors
        if isinstance(factors, str):
            choice("factors", factors, CRITERIA)
        elif factors is not None:
            factors = whole("factors", factors, 1)
        if choice("model", self.model, MODELS) == "var" and factors is not None:
            raise InputError("model var takes no factors: use model factor-var")
        history = whole("history", self.history, 50)
        return replace(
            self,
            order=None if self.order is None else whole("order", self.order, 0, 100),
            factors=factors,
            window=whole("window", self.window, 5, 10**12),
            history=history,
            transform=None if self.transform is None else choice("transform", self.transform, TRANSFORMS),
            period=cycle_length(self.period, history // 2),
            timezone=None if self.timezone is None else check_timezone(self.timezone),
        )

    def for_data(self, channels: int, responses: int) -> "Options":
        """With the model settled, and known to suit that many channels and columns of y."""
        model = self.model
        if model == "auto":
            wide = self.factors is not None or channels > WIDEST_VAR_CHOSEN
            model = "factor-regression" if responses else "factor-var" if wide else "var"
        if model == "factor-regression" and not responses:
            raise InputError("model factor-regression needs y, the response (--target on the command line)")
        if model != "factor-regression" and responses:
            raise InputError(f"model {model} takes no y: leave y out, or use model factor-regression")
        if isinstance(self.factors, int) and self.factors > channels:
            raise InputError(f"factors is {self.factors:,}, but there are only {channels:,} channels")
        settled = replace(self, model=model)
        columns = 1 + (settled.least_width(channels) + responses) * (1 + max(self.order or 1, 1))
        if columns > MOST_COLUMNS:
            raise InputError(
                f"the model would have {columns:,} columns, and the limit is {MOST_COLUMNS}: "
                "use fewer lags, factors or channels, or model factor-var"
            )
        if settled.rows_needed(channels, responses) > self.history:
            raise InputError(f"history must be at least {settled.rows_needed(channels, responses):,} rows")
        return settled

    def settled(self, data: Panel, target: Panel | None) -> "Options":
        """Checked against each other, and against a whole series."""
        shape = len(data.names), 0 if target is None else len(target.names)
        options = self.checked().for_data(*shape)
        two_cycles = 2 * options.period if isinstance(options.period, int) else 0
        if len(data) < (needed := max(options.rows_needed(*shape), two_cycles)):
            raise InputError(
                f"model {options.model} needs at least {needed:,} rows here, and there are {len(data):,}: "
                "give more rows, or use fewer channels, lags or factors"
            )
        for panel in filter(None, (data, target)):
            check_transformable(panel, options.transform)
        return options

    def takes_factors(self, channels: int) -> bool:
        """A regression on a few columns uses them as they are."""
        narrow = self.factors is None and channels <= WIDEST_VAR_CHOSEN
        return self.model == "factor-var" or (self.model == "factor-regression" and not narrow)

    def least_width(self, channels: int) -> int:
        """The fewest series that the VAR can have."""
        if not self.takes_factors(channels):
            return channels
        return self.factors if isinstance(self.factors, int) else 1

    def rows_needed(self, channels: int, responses: int) -> int:
        order = 1 if self.order is None else self.order
        return max(FEWEST_ROWS, order + 2 * (2 + self.least_width(channels) * max(order, 1) + responses))


def check_horizon(horizon: int, channels: int) -> int:
    return whole("horizon", horizon, 1, max(min(MOST_STEPS, MOST_FORECAST_VALUES // channels), 1))
