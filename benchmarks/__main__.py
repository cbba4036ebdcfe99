"""shiftwatch beside its peers, and how it grows. The tables are in Markdown."""

import os
import platform
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import PackageNotFoundError, version
from multiprocessing import get_context

import click

from tests.services.process import Unavailable, require

PACKAGES = ("shiftwatch", "river", "changepoint-online", "ruptures", "skchange", "numpy", "numba")
PARTS = (
    "real",
    "rules",
    "paths",
    "keys",
    "speed",
    "live",
    "hard",
    "batch",
    "growth",
    "monitor",
    "members",
    "pages",
)
# These run in processes of their own.
MODULES = {
    "real": ("Detection on real feeds", "benchmarks.real"),
    "rules": ("What each rule earns", "benchmarks.rules"),
    "paths": ("The paths that users take", "benchmarks.paths"),
    "keys": ("Many keys", "benchmarks.keys"),
    "hard": ("Feeds that strain the budget", "benchmarks.hard_feeds"),
    "monitor": ("The monitor's models", "benchmarks.monitor"),
    "members": ("One against two members of `serve`", "benchmarks.serve", "members"),
    "pages": ("What pages cost `serve`", "benchmarks.pages"),
}
NEED_KAFKA = ("members", "pages")


@click.command(help=f"{__doc__} By default all parts run.")
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option(
    "--effort", type=click.FloatRange(0.1, 1000), default=1.0, help="Simulate this many times as much."
)
@click.option("--seed", default=0, show_default=True, help="For the parts real, live and batch.")
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False),
    envvar="BENCH_DATA",
    show_envvar=True,
    help="A folder of NAB's and ETT's files, for the parts real, rules and paths. By default, river's data.",
)
def main(parts, effort, seed, data):
    try:
        versions = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    except PackageNotFoundError as error:
        raise click.ClickException(f"{error.name} is missing: pip install '.[bench]'") from None
    # CPU time would count the spinning of idle BLAS threads. This must come before numpy does.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}; {versions}")
    for part in parts or PARTS:
        began = time.monotonic()
        run(part, effort, seed, data)
        print(f"\n({part}: {time.monotonic() - began:.0f} s)", file=sys.stderr, flush=True)


def run(part, effort, seed, data):
    from benchmarks import growth
    from benchmarks.peers import batch, live

    if part == "speed":
        live.speed()
        batch.speed()
    elif part in ("live", "batch"):
        with ProcessPoolExecutor(min(os.cpu_count() or 1, 8), get_context("spawn")) as pool:
            (live if part == "live" else batch).accuracy(pool, effort, seed)
    elif part == "growth":
        growth.main()
    elif part in NEED_KAFKA:
        try:
            require("java", "mvn", "openssl")
        except Unavailable as error:
            print(f"\n{MODULES[part][0]} is skipped, since it needs Kafka ({error}).")
        else:
            run_module(*MODULES[part])
    else:
        folder = [data] if data else []
        run_module(
            *MODULES[part],
            *{"real": [*folder, f"--seed={seed}"], "paths": folder, "rules": folder}.get(part, []),
        )


def run_module(title, *command):
    print(f"\n{title}\n", flush=True)
    if code := subprocess.run([sys.executable, "-m", *command]).returncode:
        raise click.ClickException(f"{command[0]} ended with the exit code {code}")


if __name__ == "__main__":
    main()
