"""Each way to log in, against Apache Kafka."""

import json
import os
import signal
import subprocess
import time
from base64 import b64encode, urlsafe_b64decode, urlsafe_b64encode
from urllib.parse import parse_qs

import pytest
from kafka.errors import KafkaError

from shiftwatch.connectors.kafka import connection
from shiftwatch.connectors.kafka.clients import new_admin
from shiftwatch.connectors.kafka.connection import Connection
from shiftwatch.connectors.web import WAIT_SECONDS
from tests.connectors.kafka.step import RECORDS, STEP, expected, summary
from tests.services.broker import PASSWORD, USER
from tests.services.member import Member, output
from tests.services.process import HOST, free_port
from tests.services.web import Web

pytestmark = pytest.mark.xdist_group("kafka")


def issue_token(request):
    """An unsigned token, which the test broker takes if it has the scope `kafka`."""
    form = parse_qs(request.body.decode())
    login = "Basic " + b64encode(f"{USER}:{PASSWORD}".encode()).decode()
    if request.headers["Authorization"] != login or form["grant_type"] != ["client_credentials"]:
        return 401, {"error": "invalid_client"}
    claims = {"sub": USER, "scope": form["scope"][0], "iat": time.time() - 5, "exp": time.time() + 600}
    parts = [urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in ({"alg": "none"}, claims)]
    return 200, {"access_token": b".".join([*parts, b""]).decode(), "expires_in": 600}


@pytest.fixture
def issuer(broker):
    with Web(issue_token, broker.certificate, broker.key) as web:
        yield web


@pytest.mark.parametrize("mechanism", ["SCRAM-SHA-512", "OAUTHBEARER"])
def test_tls_and_sasl(broker, issuer, tmp_path, mechanism):
    topic = broker.new_topic()
    broker.produce(topic, RECORDS)
    flags = ["--tls-ca", broker.certificate, "--sasl-mechanism", mechanism, "--sasl-username", USER]
    if mechanism == "OAUTHBEARER":
        # It answers only after the first attempt to connect has given up.
        issuer.answer = lambda request: time.sleep(WAIT_SECONDS + 0.5) or issue_token(request)
        flags += ["--oauth-token-url", issuer.url, "--oauth-scope", "kafka", "--oauth-extensions", "pool=a"]
    env = {"SHIFTWATCH_SASL_PASSWORD": PASSWORD}
    with Member(broker.secured, topic, tmp_path, *flags, "--verbose", env=env) as member:
        member.wait_until_committed(broker, topic)
        assert PASSWORD not in member.log + member.get("/metrics")[1]
    assert summary(output(broker, topic)) == expected(STEP[:, None])
    assert len(issuer.requests) == (mechanism == "OAUTHBEARER")


def test_a_client_certificate_with_a_locked_key(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "BOOTSTRAP_SECONDS", 1)
    with pytest.raises(KafkaError):
        new_admin(Connection((broker.mutual,), tls_ca=broker.certificate))
    topic, key = broker.new_topic(), tmp_path / "locked.pem"
    lock = ["openssl", "pkey", "-in", broker.key, "-out", key, "-aes128", "-passout", f"pass:{PASSWORD}"]
    subprocess.run(lock, check=True)
    broker.produce(topic, RECORDS)
    flags = ["--tls-ca", broker.certificate, "--tls-cert", broker.certificate, "--tls-key", key]
    with Member(
        broker.mutual, topic, tmp_path, *flags, env={"SHIFTWATCH_TLS_KEY_PASSWORD": PASSWORD}
    ) as member:
        member.wait_until_committed(broker, topic)
    assert summary(output(broker, topic)) == expected(STEP[:, None])


def test_each_failure_to_connect_is_named_and_tried_again(broker, issuer, tmp_path):
    def secured(mechanism, *flags):
        sasl = ["--sasl-mechanism", mechanism, "--sasl-username", USER, "--verbose"]
        env = {"SHIFTWATCH_SASL_PASSWORD": "not-the-password"}
        return Member(broker.secured, "t", tmp_path, *sasl, *flags, env=env)

    trust = ["--tls-ca", broker.certificate]
    with (
        Member(f"{HOST}:{free_port()}", "t", tmp_path) as lonely,
        secured("PLAIN", *trust) as stranger,
        secured("PLAIN", "--tls") as wary,
        secured("OAUTHBEARER", *trust, "--oauth-token-url", issuer.url) as tokenless,
    ):
        causes = {
            lonely: "ECONNREFUSED",
            stranger: "password",
            wary: "certificate",
            tokenless: "invalid_client",
        }
        for member, cause in causes.items():
            member.wait_for(lambda member=member: member.log.count("Trying again") >= 2, "a second try")
            # On a busy machine, a try may run out of time before it meets the cause.
            member.wait_for(lambda member=member, cause=cause: cause in member.get("/readyz")[1], cause)
            assert (member.get("/readyz")[0], member.get("/healthz")[0]) == (503, 200)
            assert "not-the-password" not in member.log
        assert lonely.stop(signal.SIGTERM) == 0


def test_msk_iam_is_a_signed_bearer_token_over_tls(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    # Made-up credentials, and no other place to look for any.
    made_up = {"ACCESS_KEY_ID": "MADEUPKEY", "SECRET_ACCESS_KEY": "made-up", "EC2_METADATA_DISABLED": "true"}
    for name, value in (made_up | {"CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    address = f"{HOST}:1"
    options = Connection((address,), sasl_mechanism="MSK-IAM", aws_region="eu-west-1").options(address)
    assert (options["security_protocol"], options["sasl_mechanism"]) == ("SASL_SSL", "OAUTHBEARER")
    signed = parse_qs(urlsafe_b64decode(options["sasl_oauth_token_provider"].token() + "==").decode())
    key, _, region, service, _ = signed["X-Amz-Credential"][0].split("/")
    assert (key, region, service) == ("MADEUPKEY", "eu-west-1", "kafka-cluster")
