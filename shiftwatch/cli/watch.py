"""`shiftwatch watch`: report changes in a file or a pipe as its rows arrive."""

import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from shiftwatch.cli.options import (
    Source,
    input_options,
    monitor_options,
    output_option,
    pivot_option,
    report_option,
    save_report,
)
from shiftwatch.cli.output import Output, note, progress_bar
from shiftwatch.cli.paths import output_file_option
from shiftwatch.errors import InputError
from shiftwatch.report.wording import counted, readable

if TYPE_CHECKING:
    from shiftwatch.cli.watching import Watch
    from shiftwatch.connectors.files.resume.checkpoint import Checkpoint

MAX_KEYS = 10_000
ROLES = ("key", "pivot", "target")
COUNT = click.IntRange(min=1)


@click.command("watch")
@input_options
@click.option("--follow", is_flag=True, help="Wait for more rows, also when the file is rotated.")
@click.option(
    "--key",
    metavar="A,B",
    help="Keep one monitor for each value of these columns, or 'none'.  [default: found]",
)
@pivot_option
@click.option(
    "--max-keys",
    type=COUNT,
    default=MAX_KEYS,
    metavar="N",
    help=f"Stop at a key past this many.  [default: {MAX_KEYS}]",
)
@output_file_option("--state", "FILE", "Save the run in this file, and resume from it.")
@monitor_options
@click.option("--target", metavar="NAME", help="The response y of a regression on the other columns.")
@click.option("--forecast", type=click.IntRange(1, 1000), metavar="H", help="Also forecast H rows ahead.")
@click.option(
    "--forecast-every",
    type=COUNT,
    metavar="ROWS",
    help="Rows of a key between forecasts.  [default: when the input pauses or ends]",
)
@click.option("--metrics-port", type=click.IntRange(0, 65535), metavar="PORT", help="Serve /metrics here.")
@click.option(
    "--metrics-host",
    default="127.0.0.1",
    metavar="ADDRESS",
    help="Serve it on this address.  [default: 127.0.0.1]",
)
@click.option("--pages", is_flag=True, help="Also serve a page for each key, at /keys. It shows the data.")
@report_option
@output_option
def command(source: Source, settings: dict[str, Any], output: Output, **given: Any) -> None:
    """Report changes in FILE, or in standard input (-), as its rows arrive.

    Each change gives an alarm at once, and a few rows later a refined event that says where and how the
    feed changed. The format, the time column and the channels are found from the file.
    """
    from shiftwatch.cli.events import EventPrinter
    from shiftwatch.cli.watching import Watch
    from shiftwatch.connectors.files.formats.opener import Opener
    from shiftwatch.connectors.files.resume.lock import locked
    from shiftwatch.connectors.files.source import Input
    from shiftwatch.report.recording import Recording

    follow, state, report, horizon = (given[name] for name in ("follow", "state", "report", "forecast"))
    if given["forecast_every"] and not horizon:
        raise InputError("--forecast-every needs --forecast")
    if follow and source.more:
        raise InputError("--follow takes one file")
    with ExitStack() as stack:
        if state is not None:
            stack.enter_context(locked(state))
        saved = _resume(state, settings, {name: given[name] for name in ROLES}, bool(horizon))
        signals = stack.enter_context(_caught_signals())
        feed = Input(
            source.path, follow, lambda: bool(signals), stack.enter_context(progress_bar()), source.more
        )
        options = replace(source.options, kinds=saved.keyed.settings["kinds"])
        opener = Opener(feed, options, note, growing=follow or state is not None)
        watch = Watch(
            opener, saved, EventPrinter(output), given["max_keys"], state, horizon, given["forecast_every"]
        )
        if given["metrics_port"] is not None or given["pages"]:
            stack.enter_context(
                _serving(watch, given["metrics_host"], given["metrics_port"] or 0, given["pages"])
            )
        if report:
            watch.recording = saved.keyed.recording = Recording(Path(feed.name).name)
        stack.enter_context(_warnings_as_notes())
        watch.run()
    if watch.recording:
        save_report(watch.recording, report)
    # A signal is the only way to end --follow, so there it is no failure.
    if signals and not follow:
        raise click.exceptions.Exit(128 + signals[0])


@contextmanager
def _serving(watch: "Watch", host: str, port: int, with_pages: bool) -> Iterator[None]:
    from shiftwatch.connectors.metrics import Metrics
    from shiftwatch.report.live import Pages

    keyed = watch.saved.keyed
    watch.pages = keyed.pages = Pages(Path(watch.opener.source.name).name) if with_pages else None
    metrics = watch.metrics = Metrics(pages=watch.pages)
    keyed.metrics = metrics
    for key, resumed in keyed.feeds.items():
        metrics.observe(key, resumed.monitor, 0)
    with metrics.serving(port, host) as url:
        note(f"Metrics: {url}")
        if with_pages:
            note(f"Pages: {url.removesuffix('/metrics')}/keys")
        yield


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    """A monitor warns of channels that it has no room for."""
    with warnings.catch_warnings():
        usual = warnings.showwarning
        warnings.showwarning = lambda message, kind, *place: (
            note(str(message)) if kind is UserWarning else usual(message, kind, *place)
        )
        yield


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """The first Ctrl-C or SIGTERM asks for a stop between batches. A second has its usual effect."""
    caught: list[int] = []

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def catch(number: int, _: Any) -> None:
        caught.append(number)
        restore()

    usual = {number: signal.signal(number, catch) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield caught
    finally:
        restore()


def _resume(
    state: Path | None, settings: dict[str, Any], roles: dict[str, Any], forecasting: bool
) -> "Checkpoint":
    """The saved run, or a new one. Options that are left out keep their saved values."""
    from shiftwatch.connectors.files.resume.checkpoint import Checkpoint
    from shiftwatch.connectors.records.keys import pivot_settings, split_fields
    from shiftwatch.connectors.records.names import fold
    from shiftwatch.stream.keyed import Keyed
    from shiftwatch.stream.settings import costly, differing

    saved, target = Checkpoint.load(state) if state else None, roles["target"]
    if saved is None:
        model = settings.get("model", "regression" if target else "auto")
        keyed = Keyed(settings | {"model": model}, forecasting=forecasting)
        if model.endswith("regression") != (target is not None):
            raise InputError(f"--model {model} {'takes no' if target else 'needs a'} --target")
        return Checkpoint(keyed, **roles)
    old = saved.keyed.settings | {name: getattr(saved, name) for name in ROLES}
    wanted = Keyed(pivot_settings(saved.keyed.settings | settings, saved.sole)).settings
    changed = costly(saved.keyed.settings, wanted) + [
        name
        for name, value in roles.items()
        if value is not None and split_fields(fold(value)) != split_fields(fold(old[name]))
    ]

    def former(name: str) -> str:
        return f"--{name.replace('_', '-')} was {readable(old[name]) if old[name] else 'not set'}"

    differences = list(map(former, changed))
    differences += ["--forecast was not set"] * (forecasting and not saved.keyed.forecasting)
    if differences:
        raise InputError(
            f"{state} was saved with other settings: {', '.join(differences)}. Leave the option out to "
            "resume, or give --state another file to start afresh."
        )
    rows = sum(feed.monitor.rows for feed in saved.keyed.feeds.values())
    note(f"Resuming from {state}, after {counted(rows, 'row')}.")
    if state and (tuned := differing(saved.keyed.settings, wanted)):
        saved.keyed.retune(wanted)
        saved.save(state)  # even if no row follows
        note(f"All that was learnt is kept under the new settings: {', '.join(map(former, tuned))}.")
    return saved
