"""Bearer tokens for SASL's OAUTHBEARER: from an OAuth issuer, or signed for Amazon MSK."""

import ssl
import threading
from collections.abc import Callable, Mapping
from time import monotonic, time
from urllib.parse import quote_plus

from kafka.net.sasl.oauth import AbstractTokenProvider

from shiftwatch.connectors.web import ask
from shiftwatch.errors import InputError

# A token, and the seconds for which it is good.
Issuer = Callable[[], tuple[str, float]]

RENEW_AT, UNSTATED_SECONDS = 0.5, 60


class Tokens(AbstractTokenProvider):
    """Shares one token among all connections. It is renewed at half its life, and used to its end if the
    issuer is away."""

    def __init__(self, issue: Issuer, extensions: Mapping[str, str]) -> None:
        self._issue, self._extensions = issue, dict(extensions)
        self._token, self._renew_at, self._ends_at = "", 0.0, 0.0
        self._lock = threading.Lock()

    def token(self) -> str:
        with self._lock:
            if (now := monotonic()) >= self._renew_at:
                try:
                    self._token, seconds = self._issue()
                    self._renew_at, self._ends_at = now + RENEW_AT * seconds, now + seconds
                except ConnectionError:
                    if monotonic() >= self._ends_at:
                        raise
                    self._renew_at = (now + self._ends_at) / 2
            return self._token

    def extensions(self) -> dict[str, str]:
        return self._extensions


def client_credentials(url: str, client: str, secret: str, scope: str | None, tls: ssl.SSLContext) -> Issuer:
    """The grant of RFC 6749, section 4.4."""
    form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})

    def issue() -> tuple[str, float]:
        try:
            status, answer = ask(url, (quote_plus(client), quote_plus(secret)), tls, form)
        except ConnectionError as error:
            raise ConnectionError(f"no token from {url}: {error}") from None
        if status != 200 or not isinstance(answer.get("access_token"), str):
            raise ConnectionError(
                f"no token from {url}: status {status}, {answer.get('error', 'no reason')!s:.80}"
            )
        seconds = str(answer.get("expires_in"))
        return answer["access_token"], float(seconds) if seconds.isdecimal() else UNSTATED_SECONDS

    return issue


def msk_iam(region: str) -> Issuer:
    """Signs with the credentials that AWS's own tools would find."""
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise InputError("MSK-IAM needs the msk extra: pip install '.[msk]'") from None

    def issue() -> tuple[str, float]:
        try:
            token, ends_at = MSKAuthTokenProvider.generate_auth_token(region)
        except Exception as error:
            raise ConnectionError(
                f"cannot sign a token for MSK; are AWS credentials set? ({error})"
            ) from None
        return token, ends_at / 1000 - time()

    return issue
