"""JSON over HTTP, from the services that stand beside a broker: token issuers and schema registries."""

import ssl
from base64 import b64encode
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit
from urllib.request import Request, urlopen

import orjson

from shiftwatch.errors import InputError

TIMEOUT_SECONDS = 2.5
MAX_ANSWER_BYTES = 8 << 20


def check_url(flag: str, url: str) -> None:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    # The URL is not quoted, since it may hold a password.
    if not sound or "@" in url or not url.isascii():
        raise InputError(f"{flag} takes a URL such as https://host:8081, with no user or password in it")


def ask(
    url: str,
    login: tuple[str, str] | None = None,
    tls: ssl.SSLContext | None = None,
    form: dict[str, str] | None = None,
) -> tuple[int, dict[str, Any]]:
    """The status and the JSON object of the answer, which is empty if it is none. Raises ConnectionError."""
    request = Request(url, (form and urlencode(form).encode()) or None, {"Accept": "application/json"})
    if login:
        request.add_unredirected_header(
            "Authorization", "Basic " + b64encode(":".join(login).encode()).decode()
        )
    try:
        try:
            answer = urlopen(request, timeout=TIMEOUT_SECONDS, context=tls)
        except HTTPError as refusal:
            answer = refusal
        with answer:
            body = answer.read(MAX_ANSWER_BYTES)
    except (OSError, HTTPException) as error:
        raise ConnectionError(str(getattr(error, "reason", error))) from None
    try:
        content = orjson.loads(body)
    except orjson.JSONDecodeError:
        content = None
    return answer.status, content if isinstance(content, dict) else {}


def tls_context(
    flag: str, ca: str | None, cert: str | None = None, key: str | None = None, password: str | None = None
) -> ssl.SSLContext:
    """Trust `ca`, or else the system's authorities. `flag` starts the names of the flags, for errors."""
    place = f"{flag}-ca {ca}"
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            place = f"{flag}-cert {cert} with its key"
            # Without a password OpenSSL would prompt for one.
            context.load_cert_chain(cert, key, password or "")
    except OSError as error:
        raise InputError(f"cannot use {place}: {error.strerror}") from None
    return context
