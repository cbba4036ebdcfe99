"""How to reach the brokers, and how to tell the user when that fails."""

import logging
import random
import ssl
from dataclasses import dataclass, field
from typing import Any

from shiftwatch.errors import InputError

MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
BOOTSTRAP_SECONDS = 3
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

    def __post_init__(self) -> None:
        for address in self.bootstrap or ("",):
            host, _, port = address.rpartition(":")
            if "@" in address or "/" in address:
                raise InputError("--bootstrap takes HOST:PORT, with no scheme, user or password in it")
            if not (host and port.isdecimal() and len(port) < 6 and 0 < int(port) < 65536):
                raise InputError(f"--bootstrap takes HOST:PORT, such as localhost:9092, not {address!r}")
        sasl = (self.sasl_mechanism, self.sasl_username, self.sasl_password)
        if any(sasl) and not all(sasl):
            raise InputError(
                "SASL needs --sasl-mechanism, --sasl-username and a password, "
                "from --sasl-password-file or SHIFTWATCH_SASL_PASSWORD"
            )
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")
        self._tls_context()

    def __str__(self) -> str:
        return ",".join(self.bootstrap)

    @property
    def protocol(self) -> str:
        if self.tls or self.tls_ca or self.tls_cert:
            return "SASL_SSL" if self.sasl_mechanism else "SSL"
        return "SASL_PLAINTEXT" if self.sasl_mechanism else "PLAINTEXT"

    def options(self) -> dict[str, Any]:
        """What every kind of kafka-python client takes."""
        return {
            "bootstrap_servers": list(self.bootstrap),
            "bootstrap_timeout_ms": 1000 * BOOTSTRAP_SECONDS,
            "client_id": "shiftwatch",
            "reconnect_backoff_max_ms": 1000,
            "security_protocol": self.protocol,
            "ssl_context": self._tls_context(),
            "sasl_mechanism": self.sasl_mechanism,
            "sasl_plain_username": self.sasl_username,
            "sasl_plain_password": self.sasl_password,
        }

    def _tls_context(self) -> ssl.SSLContext | None:
        if not self.protocol.endswith("SSL"):
            return None
        flag = f"--tls-ca {self.tls_ca}"
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert:
                flag = f"--tls-cert {self.tls_cert} with its key"
                # Without a password OpenSSL would prompt for one.
                context.load_cert_chain(self.tls_cert, self.tls_key, self.tls_key_password or "")
        except OSError as error:
            raise InputError(f"cannot use {flag}: {error.strerror}") from None
        return context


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
