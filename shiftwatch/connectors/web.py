"""JSON over HTTP, from the services that stand beside a broker: token issuers and schema registries."""

import ssl
from base64 import b64encode
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from http.client import HTTPException
from typing import Any, NamedTuple, TypeVar
from urllib.error import HTTPError
from urllib.parse import urlencode, urlsplit
from urllib.request import Request, urlopen

import orjson

from shiftwatch.connectors.kafka.background import in_background
from shiftwatch.errors import InputError

# How long a caller is held up, and how long its request may take.
WAIT_SECONDS, TIMEOUT_SECONDS = 2.5, 30
MAX_ANSWER_BYTES = 8 << 20

Result = TypeVar("Result")


class Answer(NamedTuple):
    """`fields` is the body as a JSON object, and is empty if it is none."""

    status: int
    fields: dict[str, Any]
    body: bytes


class Errands:
    """Requests that outlast their caller's patience go on, and a later call collects the outcome.

    So a slow service is reached, and a silent one holds up neither heartbeats nor other partitions.
    """

    def __init__(self) -> None:
        self._running: dict[str, Future[Any]] = {}

    def result(self, what: str, fetch: Callable[[], Result]) -> Result:
        """Raises what `fetch` raised, or ConnectionError while it runs."""
        if what not in self._running:
            self._running[what] = in_background(fetch)
        if not wait([self._running[what]], WAIT_SECONDS).done:
            raise ConnectionError(f"{what} was asked for, and has not come yet")
        return self._running.pop(what).result()


def check_url(flag: str, url: str) -> None:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    # The URL is not quoted, since it may hold a password.
    if not sound or "@" in url or not url.isascii():
        raise InputError(f"{flag} takes a URL such as https://host:8081, with no user or password in it")


def basic(user: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + b64encode(f"{user}:{password}".encode()).decode()}


def ask(
    url: str, login: Mapping[str, str], tls: ssl.SSLContext, form: dict[str, str] | None = None
) -> Answer:
    """The headers of the `login` do not follow a redirect. Raises ConnectionError."""
    request = Request(url, (form and urlencode(form).encode()) or None, {"Accept": "application/json"})
    for name, value in login.items():
        request.add_unredirected_header(name, value)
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
    return Answer(answer.status, content if isinstance(content, dict) else {}, body)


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
