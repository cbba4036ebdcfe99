"""How a schema registry is told who asks: by a password, a fixed token, or a token from an OAuth issuer."""

import re
import ssl
from dataclasses import dataclass, field

from shiftwatch.connectors.oauth import Token, client_credentials
from shiftwatch.connectors.web import basic, check_url, tls_context
from shiftwatch.errors import InputError

FLAG = "--schema-registry"
HEADER = re.compile(r"[A-Za-z0-9_-]+=[ -~]+")


@dataclass(eq=False)
class Login:
    """With a `token_url`, the user and the password are the client's id and secret."""

    username: str | None = None
    password: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)
    token_url: str | None = None
    scope: str | None = None
    headers: tuple[str, ...] = field(default=(), repr=False)
    ca: str | None = None
    cert: str | None = None
    key: str | None = None
    key_password: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self._check()
        self.tls, self._issued = self._tls_context(), None
        if self.token_url and self.username and self.password:
            # The issuer is often a public service, while the registry has an authority of its own.
            (tls := self._tls_context()).load_default_certs()
            self._issued = Token(
                client_credentials(self.token_url, self.username, self.password, self.scope, tls)
            )

    def request_headers(self) -> dict[str, str]:
        """Raises ConnectionError if there is no token yet."""
        headers = dict(pair.split("=", 1) for pair in self.headers)
        if token := self._issued.current() if self._issued else self.token:
            return headers | {"Authorization": f"Bearer {token}"}
        return headers | (basic(self.username, self.password) if self.username and self.password else {})

    def refused(self) -> None:
        if self._issued:
            self._issued.refused()

    def _tls_context(self) -> ssl.SSLContext:
        return tls_context(FLAG, self.ca, self.cert, self.key, self.key_password)

    def _check(self) -> None:
        if bool(self.username) != bool(self.password):
            raise InputError(
                f"{FLAG}-username and a password need each other. The password comes from "
                f"{FLAG}-password-file or SHIFTWATCH_SCHEMA_REGISTRY_PASSWORD"
            )
        if self.token and (self.username or not re.fullmatch("[!-~]+", self.token)):
            raise InputError(
                f"SHIFTWATCH_SCHEMA_REGISTRY_TOKEN takes one word, and no {FLAG}-username beside it"
            )
        if self.token_url:
            check_url(f"{FLAG}-token-url", self.token_url)
            if not self.username:
                raise InputError(f"{FLAG}-token-url needs {FLAG}-username, the client's id, and its password")
        elif self.scope:
            raise InputError(f"{FLAG}-scope needs {FLAG}-token-url")
        if not all(map(HEADER.fullmatch, self.headers)):
            raise InputError(f"{FLAG}-headers takes NAME=VALUE,..., such as target-sr-cluster=lsrc-1")
