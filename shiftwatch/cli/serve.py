"""`shiftwatch serve`: watch a Kafka topic."""

import gc
import logging
import os
import signal
import sys
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from shiftwatch.cli.options import Names, monitor_options, output_option
from shiftwatch.cli.output import Output, note
from shiftwatch.cli.serve_config import PREFIX, Duration, read_file, secret
from shiftwatch.connectors.kafka.config import RECORD_KEY, Config, Topics
from shiftwatch.connectors.kafka.connection import MECHANISMS, Connection
from shiftwatch.connectors.metrics import KEY_SERIES, LOOPBACK, Metrics, Pages
from shiftwatch.connectors.records.schemas import Registry
from shiftwatch.connectors.records.schemas.login import Login
from shiftwatch.connectors.records.shape import Layout
from shiftwatch.errors import InputError

log = logging.getLogger("shiftwatch")

METRICS_PORT = 9464
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
PEM = click.Path(exists=True, dir_okay=False)
COUNT = click.IntRange(min=1)


@click.command(context_settings={"auto_envvar_prefix": PREFIX, "show_default": True})
@click.option(
    "--config", type=FILE, is_eager=True, expose_value=False, callback=read_file, help="A TOML file."
)
@click.option("--check", is_flag=True, help="Check the settings, print them and exit, without connecting.")
@click.option("--bootstrap", type=Names(), required=True, metavar="HOST:PORT,...", help="The brokers.")
@click.option("--topic", required=True, metavar="NAME", help="The topic to watch.")
@click.option("--group", metavar="NAME", help="The consumer group.  [default: shiftwatch.TOPIC]")
@click.option("--events-topic", metavar="NAME", help="[default: GROUP.events]")
@click.option("--dead-letter-topic", metavar="NAME", help="[default: GROUP.dead-letters]")
@click.option("--forecast-topic", metavar="NAME", help="[default: GROUP.forecasts]")
@click.option(
    "--start", type=click.Choice(["earliest", "latest"]), default="earliest", help="For a new group."
)
@click.option(
    "--key", metavar="FIELD,...", help="The fields that name the feed.  [default: the record's key]"
)
@click.option(
    "--pivot", metavar="FIELD,...", help=f"Join the series that these name into a panel; or {RECORD_KEY}."
)
@click.option(
    "--time", metavar="FIELD", help="The field of times, or 'none' for the record's.  [default: found]"
)
@click.option("--columns", type=Names(), help="Use only these fields.  [default: every field with a number]")
@click.option("--ignore", type=Names(), help="Leave these fields out.")
@click.option("--target", metavar="FIELD", help="The response y of a regression on the other fields.")
@monitor_options
@click.option("--forecast", type=click.IntRange(1, 1000), metavar="H", help="Publish forecasts H rows ahead.")
@click.option(
    "--forecast-every", type=COUNT, default=1, metavar="ROWS", help="Rows of a key between forecasts."
)
@click.option("--max-keys", type=COUNT, default=Config.max_keys, metavar="N", help="Keys in one partition.")
@click.option(
    "--expire-after", type=Duration(never=True), default="7d", help="Forget an idle key; or 'never'."
)
@click.option("--snapshot-every", type=Duration(), default="5m", help="How often to save the monitors.")
@click.option("--allow-reset", is_flag=True, help="Let keys start afresh whose state the options do not fit.")
@click.option("--session-timeout", type=Duration(), default="15s", help="When a silent member is replaced.")
@click.option(
    "--metrics-host",
    # An image must change the default, and still give way to the user's file.
    default=lambda: os.environ.get(f"{PREFIX}_DEFAULT_METRICS_HOST", LOOPBACK),
    show_default=LOOPBACK,
    metavar="ADDRESS",
    help="Where /metrics listens.",
)
@click.option(
    "--metrics-port", type=click.IntRange(0, 65535), metavar="PORT", help=f"[default: {METRICS_PORT}]"
)
@click.option(
    "--metrics-keys", type=click.IntRange(min=0), default=KEY_SERIES, metavar="N", help="Keys with series."
)
@click.option("--pages", is_flag=True, help="Also serve a page for each key, at /keys. It shows the data.")
@click.option("--tls", is_flag=True, help="Use TLS, trusting the system's authorities.")
@click.option("--tls-ca", type=PEM, help="Use TLS, trusting this authority.")
@click.option("--tls-cert", type=PEM, help="A client certificate.")
@click.option("--tls-key", type=PEM, help="Its key. SHIFTWATCH_TLS_KEY_PASSWORD unlocks it.")
@click.option("--sasl-mechanism", type=click.Choice(MECHANISMS, case_sensitive=False))
@click.option("--sasl-username", metavar="NAME")
@click.option("--sasl-password-file", type=FILE, help="Or set SHIFTWATCH_SASL_PASSWORD.")
@click.option("--oauth-token-url", metavar="URL", help="For OAUTHBEARER. The user is the client's id.")
@click.option("--oauth-scope", metavar="SCOPE")
@click.option("--oauth-extensions", type=Names(), metavar="NAME=VALUE,...")
@click.option("--aws-region", metavar="NAME", help="For MSK-IAM.")
@click.option("--schema-registry", metavar="URL", help="Read Avro, Protobuf and JSON Schema records.")
@click.option("--schema-registry-username", metavar="NAME")
@click.option(
    "--schema-registry-password-file", type=FILE, help="Or set SHIFTWATCH_SCHEMA_REGISTRY_PASSWORD."
)
@click.option("--schema-registry-token-url", metavar="URL", help="For OAuth. The user is the client's id.")
@click.option("--schema-registry-scope", metavar="SCOPE")
@click.option("--schema-registry-headers", type=Names(), metavar="NAME=VALUE,...")
@click.option("--schema-registry-ca", type=PEM, help="The authority to trust.  [default: the system's]")
@click.option("--schema-registry-cert", type=PEM, help="A client certificate.")
@click.option("--schema-registry-key", type=PEM, help="Its key.")
@click.option("--verbose", is_flag=True, help="Also log what the Kafka client does.")
@output_option
@click.pass_context
def command(ctx: click.Context, /, check: bool, verbose: bool, output: Output, **given: Any) -> None:
    """Watch a Kafka topic, with one monitor for each key, and publish each event exactly once.

    Every option can also come from the environment (SHIFTWATCH_MAX_KEYS) or from the TOML file
    (max_keys = 500). Flags come first, and the file last. Run more members to share the partitions.
    """
    config = _config(ctx, given)
    config.check()
    if check:
        output.records(_summary(config, given))
        note("The settings are valid.")
    else:
        _start_logging(verbose)
        _serve(config, given["metrics_host"], given["metrics_port"], given["metrics_keys"], given["pages"])


def _config(ctx: click.Context, given: dict[str, Any]) -> Config:
    def picked(*names: str) -> dict[str, Any]:
        return {name: given[name] for name in names if given[name] is not None}

    connection = Connection(
        **picked("bootstrap", "tls", "tls_ca", "tls_cert", "tls_key", "sasl_mechanism", "sasl_username"),
        **picked("oauth_token_url", "oauth_scope", "oauth_extensions", "aws_region"),
        tls_key_password=secret(ctx, "tls_key_password"),
        sasl_password=secret(ctx, "sasl_password", given["sasl_password_file"]),
    )
    names = ("topic", "group", "events_topic", "dead_letter_topic", "forecast_topic")
    return Config(
        connection,
        Topics.named(*(given[name] for name in names)),
        Layout(**picked("key", "time", "columns", "ignore", "target", "pivot")),
        given["settings"],
        ctx.meta.get("patterns", ()),
        **picked("forecast", "forecast_every", "start", "max_keys"),
        **picked("expire_after", "snapshot_every", "session_timeout", "allow_reset"),
        registry=_registry(ctx, given),
    )


def _registry(ctx: click.Context, given: dict[str, Any]) -> Registry | None:
    if not given["schema_registry"]:
        if stray := next(
            (name for name in given if name.startswith("schema_registry_") and given[name]), None
        ):
            raise InputError(f"--{stray.replace('_', '-')} needs --schema-registry")
        return None
    names = ("username", "token_url", "scope", "headers", "ca", "cert", "key")
    login = Login(
        token=secret(ctx, "schema_registry_token"),
        password=secret(ctx, "schema_registry_password", given["schema_registry_password_file"]),
        key_password=secret(ctx, "tls_key_password"),
        **{name: value for name in names if (value := given[f"schema_registry_{name}"])},
    )
    return Registry(given["schema_registry"], login)


def _summary(config: Config, given: dict[str, Any]) -> list[dict[str, Any]]:
    shown: dict[str, Any] = {"bootstrap": str(config.connection), "security": config.connection.protocol}
    shown |= asdict(config.topics) | asdict(config.layout) | dict(config.monitor)
    shown |= {f"keys {pattern}": own for pattern, own in config.patterns}
    shown |= {name: value for name, value in vars(config).items() if isinstance(value, str | int | float)}
    shown |= {
        name: value
        for name, value in given.items()
        if name.startswith("metrics_") or name in ("pages", "schema_registry")
    }
    return [{"setting": name, "value": value} for name, value in shown.items() if value not in (None, ())]


def _start_logging(verbose: bool) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.formatter = logging.Formatter("%(asctime)sZ %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S")
    handler.formatter.converter = time.gmtime
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    if verbose:
        # Never DEBUG: at that level the client logs requests, with credentials in them.
        logging.getLogger("kafka").addHandler(handler)
        logging.getLogger("kafka").setLevel(logging.INFO)


def _pages(config: Config) -> Pages:
    from shiftwatch.report import live

    return live.Pages(config.topics.source, zoned=True)


def _serve(config: Config, host: str, port: int | None, key_series: int, pages: bool) -> None:
    from shiftwatch.connectors.kafka.service import Service

    metrics = Metrics(key_series=key_series, pages=_pages(config) if pages else None)
    service = Service(config, metrics)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: service.stop())
    # Records come and go by the thousand without cycles; the default would search for some after each 700.
    gc.freeze()
    gc.set_threshold(50_000)
    # A commit takes many short turns on other threads, and each waits this long for a busy main thread.
    sys.setswitchinterval(0.001)
    with ExitStack() as stack:

        def listen(port: int) -> str:
            return stack.enter_context(
                metrics.serving(port, host, unhealthy=service.unhealthy, unready=service.unready)
            )

        try:
            url = listen(METRICS_PORT if port is None else port)
        except InputError as error:
            if port is not None:
                raise
            url = listen(0)
            log.warning("Using another port for metrics: %s", error)
        log.info("Watching %s. Events go to %s. Metrics: %s", config.topics.source, config.topics.events, url)
        if pages:
            log.info("Pages: %s", url.replace("/metrics", "/keys"))
        service.run()
    log.info("Stopped")
