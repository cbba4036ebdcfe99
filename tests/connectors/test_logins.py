"""Token issuers, and registries that want their tokens."""

import ssl
import threading
from contextlib import suppress
from urllib.parse import parse_qs

import pytest
from click.testing import CliRunner
from confluent_kafka.schema_registry import SchemaRegistryClient

from shiftwatch.cli import serve
from shiftwatch.connectors import oauth, web
from shiftwatch.connectors.records.schemas import Frames, Registry, RegistryAway
from tests.services.process import HOST
from tests.services.web import Web

SECRET, TWO = "made-up-secret", b"\0\0\0\0\1\4"
LONG = 200, {"schema": '"long"'}


def issued_by(issuer):
    return oauth.client_credentials(issuer.url, "client", SECRET, None, ssl.create_default_context())


def test_a_token_is_renewed_early_and_used_to_its_end_while_the_issuer_is_away(monkeypatch):
    clock, stock = [0], ["second", "first"]
    monkeypatch.setattr(oauth, "monotonic", lambda: clock[0])

    def issue():
        if not stock:
            raise ConnectionError("away")
        return stock.pop(), 100

    shared = oauth.Token(issue)
    for clock[0], token in {0: "first", 49: "first", 50: "second", 149: "second"}.items():
        assert shared.current() == token
    clock[0] = 150
    with pytest.raises(ConnectionError):
        shared.current()


@pytest.mark.parametrize(
    ("status", "answer", "cause"),
    [
        (
            400,
            {"error": "invalid_scope", "error_description": "No such\nscope"},
            "invalid_scope: No such scope",
        ),
        (401, {"error": "invalid_client", "error_description": f"not {SECRET}"}, r"not \*\*\*$"),
        (200, {"access_token": "t", "token_type": "DPoP"}, "of the type 'DPoP'"),
        (200, {"access_token": "t\r\nx"}, "no header can carry"),
    ],
)
def test_an_issuer_s_refusal_or_odd_token_is_explained(status, answer, cause):
    with Web(lambda _: (status, answer)) as issuer, pytest.raises(ConnectionError, match=cause):
        issued_by(issuer)()


@pytest.mark.parametrize("service", ["issuer", "registry"])
def test_a_slow_service_is_reached_by_a_later_call_with_no_second_request(monkeypatch, service):
    gate = threading.Event()
    answer = LONG if service == "registry" else (200, {"access_token": "t", "token_type": "BEARER"})
    with Web(lambda _: gate.wait(30) and answer) as slow:
        token, frames = oauth.Token(issued_by(slow)), Frames(Registry(slow.url), "t")
        call = token.current if service == "issuer" else lambda: frames.rows(TWO)
        monkeypatch.setattr(web, "WAIT_SECONDS", 0.01)
        for _ in range(3):
            with pytest.raises((ConnectionError, RegistryAway), match="has not come yet"):
                call()
        monkeypatch.undo()
        gate.set()
        assert call() == ("t" if service == "issuer" else [{"value": 2}])
    assert len(slow.requests) == 1


def test_a_token_that_came_late_is_not_used_after_its_end(monkeypatch):
    clock, began, gate, stock = [0], threading.Event(), threading.Event(), ["second", "first"]
    monkeypatch.setattr(oauth, "monotonic", lambda: clock[0])
    token = oauth.Token(lambda: began.set() or (gate.wait(30) and (stock.pop(), 100)))
    with monkeypatch.context() as patch, suppress(ConnectionError):
        patch.setattr(web, "WAIT_SECONDS", 0)
        token.current()
    began.wait(30)
    clock[0] = 500
    gate.set()
    assert token.current() == "second"


@pytest.fixture
def configure(monkeypatch):
    """The result of `serve` with these flags, and its settings, without serving."""

    def configure(*flags, **secrets):
        configs = []
        monkeypatch.setattr(serve, "_start_logging", lambda _: None)
        monkeypatch.setattr(serve, "_serve", lambda config, *_, **__: configs.append(config))
        env = {f"SHIFTWATCH_SCHEMA_REGISTRY_{name.upper()}": value for name, value in secrets.items()}
        arguments = ["--bootstrap", f"{HOST}:1", "--topic", "t", "--schema-registry", *flags]
        result = CliRunner().invoke(serve.command, arguments, env=env)
        return configs[0] if configs else result.exception

    return configure


def test_a_registry_gets_the_login_that_confluent_s_client_sends(configure):
    names, logins = ("Authorization", "target-sr-cluster", "Confluent-Identity-Pool-Id"), []

    def answer(request):
        logins.append([request.headers[name] for name in names])
        return LONG

    with Web(answer) as registry:
        bearer = {"credentials.source": "STATIC_TOKEN", "token": "abc"}
        bearer |= {"logical.cluster": "lsrc-1", "identity.pool.id": "pool-2"}
        SchemaRegistryClient(
            {"url": registry.url} | {f"bearer.auth.{k}": v for k, v in bearer.items()}
        ).get_schema(1)
        headers = "target-sr-cluster=lsrc-1,Confluent-Identity-Pool-Id=pool-2"
        config = configure(registry.url, "--schema-registry-headers", headers, token="abc")
        assert config.frames.rows(TWO) == [{"value": 2}]
    assert logins == [["Bearer abc", "lsrc-1", "pool-2"]] * 2


def test_a_registry_takes_issued_tokens_and_one_that_it_refuses_is_replaced(configure):
    stock = ["good", "revoked"]

    def issue(request):
        assert request.headers["Authorization"] == web.basic("client", SECRET)["Authorization"]
        assert parse_qs(request.body.decode()) == {"grant_type": ["client_credentials"], "scope": ["schemas"]}
        return 200, {"access_token": stock.pop(), "token_type": "Bearer", "expires_in": 600}

    def answer(request):
        return LONG if request.headers["Authorization"] == "Bearer good" else (401, {})

    with Web(issue) as issuer, Web(answer) as registry:
        flags = {"username": "client", "token-url": issuer.url, "scope": "schemas"}
        flags = [f"--schema-registry-{name}={value}" for name, value in flags.items()]
        frames = configure(registry.url, *flags, password=SECRET).frames
        with pytest.raises(RegistryAway, match="status 401"):
            frames.rows(TWO)
        assert frames.rows(TWO) == frames.rows(b"\0\0\0\0\2\4") == [{"value": 2}]


@pytest.mark.parametrize(
    ("flag", "secrets", "cause"),
    [
        (f"token-url=http://{HOST}:1", {}, "needs --schema-registry-username"),
        ("scope=a", {}, "needs --schema-registry-token-url"),
        ("headers=a:b", {}, "takes NAME=VALUE"),
        ("username=a", {"password": SECRET, "token": SECRET}, "no --schema-registry-username beside it"),
    ],
)
def test_half_a_login_is_refused(configure, flag, secrets, cause):
    error = str(configure(f"http://{HOST}:1", f"--schema-registry-{flag}", **secrets))
    assert cause in error
    assert SECRET not in error
