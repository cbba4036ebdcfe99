"""Bearer tokens for SASL's OAUTHBEARER: from an OAuth issuer, or signed for Amazon MSK."""

from collections.abc import Mapping
from time import time

from kafka.net.sasl.oauth import AbstractTokenProvider

from shiftwatch.connectors.oauth import Issuer, Token
from shiftwatch.errors import InputError


class Tokens(AbstractTokenProvider):
    def __init__(self, issue: Issuer, extensions: Mapping[str, str]) -> None:
        self._token, self._extensions = Token(issue), dict(extensions)

    def token(self) -> str:
        return self._token.current()

    def extensions(self) -> dict[str, str]:
        return self._extensions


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
