"""A receiver of webhooks on loopback."""

import http.server
import json
import ssl
import threading
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any, Self

from standardwebhooks import Webhook

from tests.harness import wait_until
from tests.harness.process import LOOPBACK

#: In place of a status: no answer until the receiver closes.
HANG = 0


@dataclass
class Request:
    target: str
    headers: dict[str, str]
    body: bytes
    status: int

    @property
    def id(self) -> str:
        return self.headers["webhook-id"]

    @property
    def json(self) -> Any:
        return json.loads(self.body)

    def verified(self, secret: str) -> Any:
        return Webhook(secret).verify(self.body, self.headers)


class Receiver:
    """Keeps the requests to each path, and answers them with that path's entry in `statuses`."""

    def __init__(self, tls: ssl.SSLContext | None = None) -> None:
        self.statuses: dict[str, int] = {}
        self.waiting: dict[str, deque[Request]] = defaultdict(deque)
        self._closing = threading.Event()
        self._scheme = "https" if tls else "http"
        receiver = self

        class Handler(http.server.BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_POST(self) -> None:
                path = self.path.partition("?")[0]
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status = receiver.statuses.get(path, 204)
                headers = {name.lower(): value for name, value in self.headers.items()}
                receiver.waiting[path].append(Request(self.path, headers, body, status))
                if status == HANG:
                    receiver._closing.wait()
                    self.close_connection = True
                    return
                self.send_response(status)
                self.send_header("Location", receiver.url("/elsewhere"))
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *_: object) -> None:
                pass

        self._server = http.server.ThreadingHTTPServer((LOOPBACK, 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port

    def url(self, path: str, host: str = LOOPBACK) -> str:
        return f"{self._scheme}://{host}:{self.port}{path}"

    def next(self, path: str) -> Request:
        return wait_until(lambda: self.waiting[path], f"a request to {path}").popleft()

    def next_taken(self, path: str) -> Request:
        """Passes over the attempts that it refused."""
        while (request := self.next(path)).status != 204:
            pass
        return request

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()
