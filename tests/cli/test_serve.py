import json

import pytest
from click.testing import CliRunner

from shiftwatch import Monitor
from shiftwatch.cli import serve
from shiftwatch.cli.main import main

NEEDED = "--bootstrap 127.0.0.1:9092 --topic t"


@pytest.fixture
def check(tmp_path):
    def run(flags=NEEDED, toml=None, **env):
        if toml is not None:
            (tmp_path / "serve.toml").write_text(toml)
            flags += f" --config {tmp_path / 'serve.toml'}"
        return CliRunner().invoke(main, ["serve", "--check", *flags.split()], env=env)

    return run


def settings(result):
    assert result.exit_code == 0, result.output
    return {line["setting"]: line["value"] for line in map(json.loads, result.stdout.splitlines())}


def test_brokers_and_a_topic_are_enough(check):
    shown = settings(check())
    assert (shown["events"], shown["state"]) == ("shiftwatch.t.events", "shiftwatch.t.state")
    assert shown["expire_after"] == 7 * 86_400


def test_flags_come_before_the_environment_and_that_before_the_file(check):
    toml = (
        'bootstrap = ["a:1", "b:2"]\ntopic = "t"\nmax-keys = 1\nwarmup = 300\norder = 1\nwindows = [16, 64]'
    )
    shown = settings(check("--order 3", toml, SHIFTWATCH_ORDER="2", SHIFTWATCH_WARMUP="400"))
    assert (shown["order"], shown["warmup"], shown["max_keys"]) == (3, 400, 1)
    assert (shown["bootstrap"], shown["windows"]) == ("a:1,b:2", [16, 64])


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("1.5 m", 90), ("5min", 300), ("1h30min", 5400), ("2w", 1_209_600), ("999999d", 3.1536e10)],
)
def test_durations_are_those_of_the_monitor(check, text, seconds):
    assert settings(check(SHIFTWATCH_EXPIRE_AFTER=text))["expire_after"] == seconds


def test_a_file_in_another_encoding_is_refused_by_its_line(check, tmp_path):
    (tmp_path / "old.toml").write_text('topic = "t"\n# Kühlung', "cp1252")
    assert "line 2 is not UTF-8" in check(f"--config {tmp_path / 'old.toml'}").stderr


def test_a_pattern_has_only_its_own_options(check):
    toml = '[[keys]]\nmatch = "fx-*"\ntransform = "log-return"\nvolatility = true\nfalse-alarm-every = 1e6'
    shown = settings(check(toml=toml, SHIFTWATCH_WARMUP="400"))
    assert shown["keys fx-*"] == {
        "transform": "log-return",
        "volatility": True,
        "false_alarm_every": 1_000_000,
    }


def test_every_option_of_the_monitor_is_a_flag_and_a_setting_of_a_pattern(check):
    assert set(Monitor().settings) <= {param.name for param in serve.command.params}
    for name in Monitor().settings:
        assert "there is no option" not in check(toml=f"[[keys]]\nmatch = '*'\n{name} = 1").stderr


def test_an_option_by_channel_is_a_table(check):
    toml = (
        'every = "1min"\n[[keys]]\nmatch = "a*"\nlateness = 5\naggregate = {price = "last", "m.size" = "sum"}'
    )
    shown = settings(check(f"{NEEDED} --pivot symbol", toml))
    assert shown["keys a*"] == {"lateness": 5, "aggregate": {"price": "last", "m.size": "sum"}}


@pytest.mark.parametrize(
    ("flags", "toml", "message"),
    [
        ("--topic t", None, "--bootstrap"),
        ("--bootstrap kafka --topic t", None, "HOST:PORT"),
        ("--bootstrap kafka:99999 --topic t", None, "HOST:PORT"),
        ("--bootstrap k:1 --topic a/b", None, "cannot name a topic"),
        (f"{NEEDED} --events-topic t", None, "must be apart"),
        (f"{NEEDED} --expire-after soon", None, "not a duration"),
        (f"{NEEDED} --snapshot-every 0", None, "not a duration"),
        (f"{NEEDED} --model magic", None, "magic"),
        (f"{NEEDED} --model regression", None, "needs --target"),
        (f"{NEEDED} --model auto --target y", None, "needs a regression model"),
        (f"{NEEDED} --sasl-mechanism PLAIN", None, "SASL needs"),
        (f"{NEEDED} --tls-ca {__file__}", None, "cannot use --tls-ca"),
        (f"{NEEDED} --sasl-mechanism MSK-IAM", None, "--aws-region"),
        (f"{NEEDED} --oauth-token-url https://issuer", None, "OAUTHBEARER"),
        (f"{NEEDED} --oauth-extensions pool", None, "NAME=VALUE"),
        (f"{NEEDED} --oauth-scope kafka", None, "need --sasl-mechanism OAUTHBEARER"),
        (f"{NEEDED} --schema-registry-username u", None, "username needs --schema-registry"),
        (f"{NEEDED} --pivot symbol", None, "--pivot needs --every"),
        (f"{NEEDED} --schema-registry registry:8081", None, "takes a URL"),
        (f"{NEEDED} --schema-registry http://r --schema-registry-username u", None, "a password"),
        (NEEDED, "topic = ", "not valid TOML"),
        (NEEDED, "max_key = 5", "did you mean max_keys"),
        (NEEDED, "max_keys = 2.5", "--max-keys"),
        (NEEDED, "[key]\nmatch = 'a'", "not a table"),
        (NEEDED, "[[keys]]\nmodel = 'var'", "needs a pattern"),
        (NEEDED, "[[keys]]\nmatch = 'a*'\ntopic = 'u'", "keys 'a*': there is no option 'topic'"),
        (NEEDED, "[[keys]]\nmatch = 'a*'\nwarmup = 'long'", "keys 'a*'"),
        (NEEDED, "[[keys]]\nmatch = 'a*'\nfalse_alarm_every = -1", "keys 'a*'"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(check, flags, toml, message):
    result = check(flags, toml)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("flags", "toml", "code"),
    [
        (f"{NEEDED} --sasl-mechanism plain --sasl-username u", "sasl_password = 'hunter2'", 0),
        (NEEDED, "sasl_password = 'hunter2'", 2),
        (NEEDED, "sasl_password = hunter2", 2),
        (NEEDED, "sasl_pasword = 'hunter2'", 2),
        (f"{NEEDED} --schema-registry https://u:hunter2@r", None, 2),
        (
            f"{NEEDED} --schema-registry https://r --schema-registry-username u",
            "schema_registry_password = 'hunter2'",
            0,
        ),
        ("--bootstrap u:hunter2@kafka:9092 --topic t", None, 2),
    ],
)
def test_a_password_is_never_printed(check, flags, toml, code):
    result = check(flags, toml)
    assert result.exit_code == code
    assert "hunter2" not in result.output


def test_a_pattern_takes_tables_of_severities_and_kinds_and_can_take_options_back(check):
    toml = (
        'spikes = true\nroutine = 3\nallow_reset = true\n[[keys]]\nmatch = "mast-*"\nspikes = false\n'
        'routine = "default"\nviews = "plain"\nmin_severity = {gust = 3}\nkinds = {"wind*" = "angle"}'
    )
    shown = settings(check(toml=toml))
    assert (shown["spikes"], shown["routine"], shown["allow_reset"]) == (True, 3, True)
    assert shown["keys mast-*"] == {
        "spikes": False,
        "routine": None,
        "views": "plain",
        "min_severity": {"gust": 3},
        "kinds": {"wind*": "angle"},
    }
