"""The options that commands share. Each decorator hands its group to the command as one argument."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from shiftwatch.cli.output import Output, note, progress_bar
from shiftwatch.cli.params import ByChannel, Integers, Names, NumberOr, WordOr
from shiftwatch.cli.paths import output_file_option, refuse_overwrites
from shiftwatch.connectors.files.options import ReadOptions, Shaping

if TYPE_CHECKING:
    from shiftwatch.batch.result import Result
    from shiftwatch.data.panel import Panel

Command = Callable[..., Any]


@dataclass(frozen=True)
class Source:
    """The files named on the command line, and how to read them."""

    path: str
    options: ReadOptions
    more: tuple[str, ...] = ()
    shaping: Shaping = field(default_factory=Shaping)

    def in_zone(self, timezone: str | None) -> "Source":
        """With bars of a day or more that follow this zone's clock."""
        return replace(self, shaping=replace(self.shaping, timezone=timezone))

    def read(self) -> "Panel":
        """The whole table. Says on stderr which columns it took, and what it had to skip."""
        return self.read_with(())[0]

    def read_with(self, names: Sequence[str], flag: str = "--target") -> "tuple[Panel, Panel | None]":
        """The whole table, with the columns that `flag` names set apart; None without names."""
        from shiftwatch.connectors.files.whole import read_table

        with progress_bar() as progress:
            return read_table(
                self.path,
                self.options,
                more=self.more,
                shaping=self.shaping,
                apart=tuple(names),
                apart_flag=flag,
                tell=note,
                progress=progress,
            )


def _bundle(name: str, build: Callable[..., Any], **declared: Callable[[Command], Command]) -> Command:
    def decorate(command: Command) -> Command:
        @wraps(command)
        def bundled(*args: Any, **given: Any) -> Any:
            given[name] = build(**{option: given.pop(option) for option in declared})
            return command(*args, **given)

        decorated: Command = bundled
        for declare in reversed(declared.values()):
            decorated = declare(decorated)
        return decorated

    return decorate


def _names_option(flag: str, text: str) -> Callable[[Command], Command]:
    return click.option(
        flag, type=Names(), multiple=True, callback=lambda _, __, lists: sum(lists, ()), help=text
    )


def _source(file: tuple[str, ...], **options: Any) -> Source:
    refuse_overwrites(*file)
    shaping = Shaping(
        **{name: options.pop(name) for name in ("pivot", "every", "aggregate") if name in options}
    )
    if shaping.aggregate and shaping.every is None:
        raise click.UsageError("--aggregate needs --every")
    # A command's own --transform takes the place of the file's codes.
    as_written = click.get_current_context().params.get("transform") is not None
    return Source(file[0], ReadOptions(**options, applies_transforms=not as_written), file[1:], shaping)


pivot_option = click.option(
    "--pivot", metavar="NAME", help="Join the series that this column names into one panel."
)
_every_option = click.option(
    "--every",
    type=NumberOr(),
    metavar="DURATION",
    help="Gather readings into bars of this length, such as 1min.",
)
_aggregate_option = click.option(
    "--aggregate",
    type=ByChannel(),
    metavar="HOW",
    help="mean, last, sum, min, max or count; or size=sum,...  [default: mean; last for prices]",
)

_READING: dict[str, Any] = dict(  # noqa: C408
    file=click.argument("file", metavar="FILE...|-", nargs=-1, required=True),
    columns=_names_option("--columns", "Use only these columns.  [default: every column of numbers]"),
    ignore=_names_option("--ignore", "Leave these columns out."),
    time=click.option("--time", metavar="NAME", help="The column of times, or 'none'.  [default: found]"),
    sep=click.option("--sep", metavar="CHAR", help="The separator: a character, 'tab' or 'space'."),
    decimal=click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    date_order=click.option(
        "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date like 01/02/03."
    ),
    encoding=click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1251."),
    header=click.option(
        "--header",
        type=click.IntRange(min=0),
        metavar="LINE",
        help="The line that holds the column names, or 0 for none.",
    ),
    sheet=click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    missing=_names_option("--missing", "More codes for a missing value, or 'none' to look for none."),
    strict=click.option("--strict", is_flag=True, help="Stop at a bad row instead of skipping it."),
)

input_options = _bundle("source", _source, **_READING)
# The same, for a command that works on a finished panel.
panel_options = _bundle(
    "source", _source, **_READING, pivot=pivot_option, every=_every_option, aggregate=_aggregate_option
)

target_option = _names_option("--target", "The response y of a regression on the other columns.")
period_option = click.option(
    "--period",
    type=NumberOr(),
    metavar="ROWS|DURATION",
    help="Length of the cycle, such as 1d, or 'none'.  [default: found]",
)
timezone_option = click.option(
    "--timezone", metavar="ZONE", help="The zone whose clock the cycles follow, such as Europe/Paris."
)

min_change_option = click.option(
    "--min-change",
    type=ByChannel(NumberOr()),
    metavar="SIZE",
    help="Report only changes of this size: 10, 5%, or by channel as flow=10,temp=5%.",
)

direction_option = click.option(
    "--direction", type=ByChannel(), metavar="WAY", help="Report only up, or down; also by channel."
)


def transform_option(text: str) -> Callable[[Command], Command]:
    return click.option("--transform", type=click.Choice(["diff", "log-return", "none"]), help=text)


def _settings(**options: Any) -> dict[str, Any]:
    """The word `default` takes back a value from saved state, or from the settings for all keys."""
    return {
        name: None if value in ("default", ["default"]) and name != "model" else value
        for name, value in options.items()
        if value is not None
    }


monitor_options = _bundle(
    "settings",
    _settings,
    model=click.option(
        "--model",
        metavar="NAME",
        help="auto, var, regression, sparse-regression, factor, factor-regression or graph.  [default: auto]",
    ),
    false_alarm_every=click.option(
        "--false-alarm-every",
        type=NumberOr(),
        metavar="ROWS|DURATION",
        help="Mean rows, or time such as 30d, between false alarms.  [default: 100000 rows or ten years]",
    ),
    min_change=min_change_option,
    direction=direction_option,
    aspects=click.option(
        "--aspects",
        type=ByChannel(lists=True),
        metavar="A,B",
        help="Report only these, such as level; also by channel.",
    ),
    routine=click.option(
        "--routine",
        type=WordOr(click.INT),
        metavar="N",
        help="Stop reporting a regime that was entered this often.",
    ),
    min_severity=click.option(
        "--min-severity",
        type=ByChannel(NumberOr()),
        metavar="N",
        help="Report only moves of N times the channel's ordinary ones, such as 3; also by channel.",
    ),
    spikes=click.option(
        "--spikes/--no-spikes", default=None, help="Also report far values of one or two rows."
    ),
    kinds=click.option(
        "--kinds",
        type=ByChannel(),
        metavar="KIND",
        help="gauge, price, total, angle or category; or status=category,...  [default: found]",
    ),
    views=click.option(
        "--views",
        type=click.Choice(["both", "plain", "model"]),
        help="Use only the distances from the record, or only the moving sums.  [default: both]",
    ),
    warmup=click.option("--warmup", type=int, metavar="ROWS", help="Rows to learn from before any alarm."),
    windows=click.option("--windows", type=Integers(), help="Lengths of the moving sums."),
    order=click.option("--order", type=int, metavar="LAGS", help="Order of the autoregression."),
    factors=click.option("--factors", type=int, metavar="N", help="Number of factors."),
    period=period_option,
    timezone=timezone_option,
    transform=transform_option("Watch steps, returns, or the values as they are.  [default: found]"),
    volatility=click.option(
        "--volatility", is_flag=True, default=None, help="Allow for volatility that comes in clusters."
    ),
    every=_every_option,
    aggregate=_aggregate_option,
    lateness=click.option(
        "--lateness", type=NumberOr(), metavar="DURATION", help="How long a bar stays open past its end."
    ),
)

output_option = _bundle(
    "output",
    lambda json: Output(json or not sys.stdout.isatty()),
    json=click.option("--json", is_flag=True, help="Print JSON Lines, even on a terminal."),
)

report_option = output_file_option("--report", "FILE.html", "Also write the result as a page of pictures.")


def save_report(result: "Result", path: Path | None) -> None:
    """Write the page if --report asked for one."""
    if path is not None:
        from shiftwatch.report.page import write_report

        write_report(result, path)
        note(f"Wrote {path}.")
