"""An HTTP client on a bare socket, for requests that are sent in parts, pipelined or malformed."""

import http.client
import json
import select
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from .process import LOOPBACK, TIMEOUT
from .store import Store


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Connection:
    """One connection to `store`. Paths are below `/api/v1/`, and `send` takes any bytes.

    A small `receive_buffer` makes the store's replies back up while the test does not read.
    """

    def __init__(self, store: Store, receive_buffer: int | None = None) -> None:
        self.store = store
        self.socket = socket.socket()
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.settimeout(TIMEOUT)
        self.socket.connect((LOOPBACK, store.port))
        self._received = self.socket.makefile("rb")

    def close(self) -> None:
        self._received.close()
        self.socket.close()

    def fileno(self) -> int:
        return self.socket.fileno()

    def encode_head(self, method: str, account: str, path: str, *headers: str) -> bytes:
        lines = [f"{method} /api/v1/{path} HTTP/1.1", "Host: store"]
        lines += [f"Authorization: Bearer {self.store.token(account)}", *headers, "", ""]
        return "\r\n".join(lines).encode()

    def encode(self, method: str, account: str, path: str, body: bytes = b"") -> bytes:
        """A whole request, for the test to send as it likes."""
        return self.encode_head(method, account, path, f"Content-Length: {len(body)}") + body

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def begin(self, method: str, account: str, path: str, *headers: str) -> Self:
        """Sends the headers alone."""
        self.send(self.encode_head(method, account, path, *headers))
        return self

    def begin_post(self, account: str, path: str, length: int, *headers: str) -> Self:
        """Sends the headers of a POST whose body will have `length` bytes."""
        return self.begin("POST", account, path, f"Content-Length: {length}", *headers)

    def reply(self) -> Reply:
        """Waits for the next reply, which may be an interim one such as `100 Continue`."""
        status_line = self._received.readline()
        if not status_line:
            raise ConnectionError("the store closed the connection without a reply")
        status = int(status_line.split()[1])
        headers = http.client.parse_headers(self._received)
        if headers["transfer-encoding"] == "chunked":
            body = b"".join(iter(self._read_chunk, b""))
        elif status < 200 or status in (204, 304):
            body = b""
        else:
            body = self._read_exactly(int(headers["content-length"]))
        return Reply(status, headers, body)

    def outcome(self) -> str | int:
        """Waits for the reply, and gives the code of its problem, or else its status."""
        reply = self.reply()
        if reply.headers["content-type"] == "application/problem+json":
            return str(json.loads(reply.body)["code"])
        return reply.status

    def _read_chunk(self) -> bytes:
        size = int(self._received.readline(), 16)
        return self._read_exactly(size + len(b"\r\n"))[:size]

    def _read_exactly(self, size: int) -> bytes:
        data = self._received.read(size)
        if len(data) < size:
            raise ConnectionError(f"the reply broke off after {len(data)} of {size} bytes")
        return data


def first_answered(connections: Sequence[Connection]) -> Connection:
    """Waits until one of them has a reply. None may have read part of a pipelined one already."""
    answered, _, _ = select.select(connections, [], [], TIMEOUT)
    assert answered, "no request was answered"
    return answered[0]
