"""Rerun the papers' simulations, and print our figures beside theirs."""

import pkgutil
from importlib import import_module
from pathlib import Path

import click
import numpy as np

NOT_SETTINGS = ("__main__", "frame")
NAMES = [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)]) if m.name not in NOT_SETTINGS]
LINE = "{:<44} {:<22} {:>8} {:>9} {:>7}  {}"


@click.command(help=f"{__doc__} 'level' means within two standard errors of the difference.")
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option("--runs", type=click.IntRange(min=2), help="Runs a setting.  [default: each module's own]")
@click.option("--seed", default=0, show_default=True)
def main(names, runs, seed):
    for name in names or NAMES:
        module = import_module(f"{__package__}.{name}")
        count = runs or getattr(module, "RUNS", 100)
        click.echo(f"\n{module.__doc__.splitlines()[0]} ({count} runs)")
        click.echo(LINE.format("setting", "metric", "ours", "published", "error", "").rstrip())
        for figure in module.figures(np.random.default_rng(seed), count):
            numbers = (f"{number:.4f}" for number in (figure.ours, figure.published, figure.error))
            click.echo(LINE.format(figure.setting, figure.metric, *numbers, figure.verdict))


if __name__ == "__main__":
    main()
