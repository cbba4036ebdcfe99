"""Bearer tokens from an OAuth issuer, for brokers and schema registries."""

import ssl
import threading
from collections.abc import Callable
from time import monotonic
from urllib.parse import quote_plus

from shiftwatch.connectors.web import Errands, ask, basic

# A token, and the seconds for which it is good.
Issuer = Callable[[], tuple[str, float]]

RENEW_AT, UNSTATED_SECONDS = 0.5, 60


class Token:
    """One for all connections. It is renewed at half its life, and used to its end if the issuer is away."""

    def __init__(self, issue: Issuer) -> None:
        self._issue, self._errands = issue, Errands()
        self._text, self._renew_at, self._ends_at = "", 0.0, 0.0
        self._lock = threading.Lock()

    def current(self) -> str:
        """Raises ConnectionError if there is none yet."""
        with self._lock:
            for _ in range(2):  # an answer that came late may be old by now
                if (now := monotonic()) < self._renew_at:
                    break
                try:
                    self._text, self._renew_at, self._ends_at = self._errands.result("a token", self._new)
                except ConnectionError:
                    if monotonic() >= self._ends_at:
                        raise
                    self._renew_at = (now + self._ends_at) / 2
            return self._text

    def refused(self) -> None:
        self._renew_at = 0.0

    def _new(self) -> tuple[str, float, float]:
        began = monotonic()
        text, seconds = self._issue()
        return text, began + RENEW_AT * seconds, began + seconds


def client_credentials(url: str, client: str, secret: str, scope: str | None, tls: ssl.SSLContext) -> Issuer:
    """The grant of RFC 6749, section 4.4."""
    form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})

    def failure(cause: object) -> ConnectionError:
        return ConnectionError(
            f"no token from {url}: {' '.join(str(cause).replace(secret, '***').split()):.300}"
        )

    def issue() -> tuple[str, float]:
        try:
            status, answer, _ = ask(url, basic(quote_plus(client), quote_plus(secret)), tls, form)
        except ConnectionError as error:
            raise failure(error) from None
        if status != 200 or not isinstance(answer.get("access_token"), str):
            said = ": ".join(str(answer[name]) for name in ("error", "error_description") if answer.get(name))
            raise failure(f"status {status}, {said or 'no reason'}")
        if str(kind := answer.get("token_type") or "bearer").lower() != "bearer":
            raise failure(f"its token is of the type {kind!r}, and only bearer tokens can be used")
        if not (answer["access_token"].isascii() and answer["access_token"].isprintable()):
            raise failure("its token has characters that no header can carry")
        seconds = str(answer.get("expires_in"))
        return answer["access_token"], float(seconds) if seconds.isdecimal() else UNSTATED_SECONDS

    return issue
