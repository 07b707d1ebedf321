"""HTTP requests that are sent in parts, or many at once."""

import http.client
import json
import select
import socket

from tests.harness import TIMEOUT
from tests.harness.process import LOOPBACK


class Connection:
    def __init__(self, store):
        self.store = store
        self.socket = socket.create_connection((LOOPBACK, store.port), TIMEOUT)
        self.send = self.socket.sendall
        self.fileno = self.socket.fileno

    def post(self, account, path, length, *headers):
        return self.begin("POST", account, path, f"Content-Length: {length}", *headers)

    def begin(self, method, account, path, *headers):
        """Sends the headers alone."""
        lines = [f"{method} /api/v1/{path} HTTP/1.1", "Host: store"]
        lines += [f"Authorization: Bearer {self.store.token(account)}", *headers, "", ""]
        self.send("\r\n".join(lines).encode())
        return self

    def outcome(self):
        """Waits for the reply, and gives the code of its problem, or else its status."""
        with http.client.HTTPResponse(self.socket) as response:
            response.begin()
            body = response.read()
            is_problem = response.getheader("content-type") == "application/problem+json"
            return json.loads(body)["code"] if is_problem else response.status


def first_answered(connections):
    answered, _, _ = select.select(connections, [], [], TIMEOUT)
    assert answered, "no request was answered"
    return answered[0]
