"""The HTTP server behind the metrics port. It only reads."""

import ipaddress
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from shiftwatch.errors import InputError

TEXT, HTML = "text/plain; charset=utf-8", "text/html; charset=utf-8"
PAGES_SHARE = 0.03  # of one core: pages are drawn under the GIL, which the consumer needs
BURST = 0.15  # seconds of drawing that a quiet spell saves up, so that one reader never waits
LONGEST_WAIT = 10.0
MOST_WAITING = 16


class Answer(NamedTuple):
    status: int
    body: bytes
    kind: str = TEXT


Route = Callable[[dict[str, str]], Answer]


@contextmanager
def listening(host: str, port: int, routes: Mapping[str, Route], pages: Mapping[str, Route]) -> Iterator[str]:
    """Answer on a thread, and give the address. `pages` show data and are costly, so they are guarded."""
    try:
        server = _Server((host, port), routes, pages)
    except (OSError, OverflowError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot serve metrics on {host}:{port}: {cause}") from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="metrics", daemon=True).start()
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


class Ration:
    """Lets one request work at a time, and all of them for no more than a share of the time."""

    def __init__(self) -> None:
        self._places, self._turn = threading.Semaphore(MOST_WAITING), threading.Lock()
        self._paid_until = 0.0

    @contextmanager
    def turn(self) -> Iterator[bool]:
        """False if the queue is too long. Each request has a thread of its own, and pays for all of it."""
        has_place = self._places.acquire(blocking=False)
        has_turn = has_place and self._turn.acquire(timeout=LONGEST_WAIT)
        try:
            if has_turn:
                time.sleep(min(max(self._paid_until - time.monotonic(), 0), LONGEST_WAIT))
            yield has_turn
        finally:
            if has_turn:
                earliest = time.monotonic() - BURST / PAGES_SHARE
                self._paid_until = max(self._paid_until, earliest) + time.thread_time() / PAGES_SHARE
                self._turn.release()
            if has_place:
                self._places.release()


class _Server(ThreadingHTTPServer):
    def __init__(
        self, address: tuple[str, int], routes: Mapping[str, Route], pages: Mapping[str, Route]
    ) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.routes, self.pages, self.ration = routes, pages, Ration()
        super().__init__(address, _Handler)
        self.is_local = ipaddress.ip_address(str(self.server_address[0])).is_loopback

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up early is not worth a traceback."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        answer = self._answer(path, dict(parse_qsl(query, keep_blank_values=True)))
        self.send_response(answer.status)
        self.send_header("Content-Type", answer.kind)
        self.send_header("Content-Length", str(len(answer.body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(answer.body)

    do_HEAD = do_GET

    def _answer(self, path: str, query: dict[str, str]) -> Answer:
        server = self.server
        if path in server.routes:
            return server.routes[path](query)
        if path not in server.pages:
            hint = "" if server.pages else " /keys needs --pages."
            return Answer(404, f"Try {', '.join([*server.routes, *server.pages])}.{hint}\n".encode())
        if server.is_local and not _names_this_machine(self.headers.get("Host", "localhost")):
            return Answer(403, b"On loopback, pages are served only to localhost or to an IP address.\n")
        with server.ration.turn() as has_turn:
            return server.pages[path](query) if has_turn else Answer(503, b"Busy. Try again shortly.\n")

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _names_this_machine(host: str) -> bool:
    """A web site could point its own name at 127.0.0.1, and so read the pages through a visitor's browser."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
