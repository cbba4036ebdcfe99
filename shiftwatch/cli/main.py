"""The `shiftwatch` command: finds the subcommands, and turns errors into messages and exit codes."""

import atexit
import gc
import signal
from importlib import import_module
from typing import Any

import click

from shiftwatch import __version__
from shiftwatch.cli.compiling import announce_compiling
from shiftwatch.cli.output import silence_stdout
from shiftwatch.errors import InputError
from shiftwatch.report.wording import printable

# Each lives in cli/<name>.py as `command`, and is imported only when it is run.
COMMANDS = {
    "demo": "Watch a real sensor feed and a real market feed.",
    "watch": "Report changes in a file or a pipe as its rows arrive.",
    "serve": "Watch a Kafka topic, with one monitor for each key.",
    "segment": "Find every change in a finished series.",
    "forecast": "Forecast a series, allowing for its changes.",
    "network": "Estimate which channels drive which.",
    "regions": "Split a field or an image into regions.",
}


class Refusal(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"shiftwatch.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with announce_compiling():
                return super().invoke(ctx)
        except InputError as error:
            raise Refusal(printable(str(error), keep="\n")) from None
        except BrokenPipeError:
            silence_stdout()
        except KeyboardInterrupt:
            ctx.exit(128 + signal.SIGINT)
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            raise Refusal(printable(cause)) from None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="shiftwatch")
def main() -> None:
    """Find changes in streams and series. Start with `shiftwatch demo`."""
    # Searching numba's many objects for cycles, as it loads and at exit, takes a fifth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
