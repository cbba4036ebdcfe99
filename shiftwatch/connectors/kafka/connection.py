"""How to reach the brokers, and how to tell the user when that fails."""

import logging
import random
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from shiftwatch.connectors.oauth import client_credentials
from shiftwatch.connectors.web import check_url, tls_context
from shiftwatch.errors import InputError

OAUTH, MSK_IAM = "OAUTHBEARER", "MSK-IAM"
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", OAUTH, MSK_IAM)
BOOTSTRAP_SECONDS = 3
# A frozen broker can cost two of these in a row: a request, and then the search for who has its place.
REQUEST_SECONDS = 8
EXTENSION = re.compile(r"[A-Za-z]+=[ -~]+")
MOST_CAUSES = 20
FIRST_WAIT, LONGEST_WAIT = 0.25, 30.0


@dataclass(frozen=True)
class Connection:
    bootstrap: tuple[str, ...]
    tls: bool = False
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    oauth_token_url: str | None = None
    oauth_scope: str | None = None
    oauth_extensions: tuple[str, ...] = ()
    aws_region: str | None = None

    def __post_init__(self) -> None:
        for address in self.bootstrap or ("",):
            host, _, port = address.rpartition(":")
            if "@" in address or "/" in address:
                raise InputError("--bootstrap takes HOST:PORT, with no scheme, user or password in it")
            if not (host and port.isdecimal() and len(port) < 6 and 0 < int(port) < 65536):
                raise InputError(f"--bootstrap takes HOST:PORT, such as localhost:9092, not {address!r}")
        self._check_sasl()
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")
        self.options(self.bootstrap[0])

    def __str__(self) -> str:
        return ",".join(self.bootstrap)

    @property
    def protocol(self) -> str:
        if self.tls or self.tls_ca or self.tls_cert or self.sasl_mechanism == MSK_IAM:
            return "SASL_SSL" if self.sasl_mechanism else "SSL"
        return "SASL_PLAINTEXT" if self.sasl_mechanism else "PLAINTEXT"

    def options(self, address: str) -> dict[str, Any]:
        """What every kind of kafka-python client takes, to start from one of the addresses."""
        return {
            "bootstrap_servers": [address],
            "bootstrap_timeout_ms": 1000 * BOOTSTRAP_SECONDS,
            "request_timeout_ms": round(1000 * REQUEST_SECONDS),
            "client_id": "shiftwatch",
            "reconnect_backoff_max_ms": 1000,
            "security_protocol": self.protocol,
            "ssl_context": self._tls_context() if self.protocol.endswith("SSL") else None,
            "sasl_mechanism": OAUTH if self._tokens else self.sasl_mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
            "sasl_oauth_token_provider": self._tokens,
        }

    def _check_sasl(self) -> None:
        login = (self.sasl_mechanism, self.sasl_username, self.sasl_password)
        if self.sasl_mechanism != MSK_IAM and any(login) and not all(login):
            raise InputError(
                "SASL needs --sasl-mechanism, --sasl-username and a password, "
                "from --sasl-password-file or SHIFTWATCH_SASL_PASSWORD"
            )
        for mechanism, flag, value in (
            (OAUTH, "--oauth-token-url", self.oauth_token_url),
            (MSK_IAM, "--aws-region", self.aws_region),
        ):
            if (self.sasl_mechanism == mechanism) != bool(value):
                raise InputError(f"--sasl-mechanism {mechanism} and {flag} need each other")
        if self.oauth_token_url:
            check_url("--oauth-token-url", self.oauth_token_url)
        if not all(EXTENSION.fullmatch(pair) for pair in self.oauth_extensions):
            raise InputError("--oauth-extensions takes NAME=VALUE,..., such as logicalCluster=lkc-1")
        if (self.oauth_scope or self.oauth_extensions) and self.sasl_mechanism != OAUTH:
            raise InputError(f"--oauth-scope and --oauth-extensions need --sasl-mechanism {OAUTH}")

    def _tls_context(self) -> Any:
        return tls_context("--tls", self.tls_ca, self.tls_cert, self.tls_key, self.tls_key_password)

    @cached_property
    def _tokens(self) -> Any:
        if self.sasl_mechanism not in (OAUTH, MSK_IAM):
            return None
        from shiftwatch.connectors.kafka.tokens import Tokens, msk_iam

        if self.aws_region:
            return Tokens(msk_iam(self.aws_region), {})
        # The issuer is often a public service, while the brokers have an authority of their own.
        tls = self._tls_context()
        tls.load_default_certs()
        url, client, secret = map(str, (self.oauth_token_url, self.sasl_username, self.sasl_password))
        issuer = client_credentials(url, client, secret, self.oauth_scope, tls)
        return Tokens(issuer, dict(pair.split("=", 1) for pair in self.oauth_extensions))


def back_off(failures: int) -> float:
    """Seconds to wait after this many failures in a row, with jitter to keep members apart."""
    return min(FIRST_WAIT * 2 ** min(failures - 1, 10), LONGEST_WAIT) * random.uniform(0.8, 1)


class LastFailure(logging.Handler):
    """Why kafka-python last failed to connect: it only logs a bad password, and raises a timeout."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.causes: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        for argument in record.args if isinstance(record.args, tuple) else ():
            if (
                isinstance(argument, Exception)
                and not _is_timeout(argument)
                and len(self.causes) < MOST_CAUSES
            ):
                self.causes.add(str(argument))

    def explain(self, error: Exception) -> str:
        causes, self.causes = self.causes.copy(), set()
        cause = max(causes, key=len) if causes and _is_timeout(error) else str(error)
        # A broker often hangs up before the client has read why.
        return (
            f"{cause} (if it goes on, check TLS, SASL and the password)" if "disconnected" in cause else cause
        )


def _is_timeout(error: Exception) -> bool:
    return "Timeout" in type(error).__name__
