"""A JSON service on loopback, in place of a token issuer or a schema registry."""

import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.services.process import HOST


class Web(ThreadingHTTPServer):
    """`answer(request)` gives a status and what to send as JSON. With a certificate, it speaks TLS."""

    def __init__(self, answer, certificate=None, key=None):
        super().__init__((HOST, 0), _Handler)
        self.answer, self.requests = answer, []
        self.url = f"http{'s' if certificate else ''}://{HOST}:{self.server_port}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, key)
            self.socket = context.wrap_socket(self.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(self.path)
        status, content = self.server.answer(self)
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass
