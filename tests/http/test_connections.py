"""One connection for many requests, however their bytes are cut and however slowly it is read."""

import http.client
import json
import random
import socket
import threading
from itertools import pairwise

import pytest

from tests.harness import TIMEOUT


class Wire:
    def __init__(self, api):
        self.token = api.token
        self.socket = socket.socket()
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.settimeout(TIMEOUT)
        self.socket.connect((api.client.base_url.host, api.client.base_url.port))
        self.replies = self.socket.makefile("rb")

    def request(self, line, body=b""):
        method, path = line.split()
        headers = f"Authorization: Bearer {self.token}\r\nContent-Length: {len(body)}"
        return f"{method} /api/v1/{path} HTTP/1.1\r\nHost: x\r\n{headers}\r\n\r\n".encode() + body

    def reply(self):
        status = int(self.replies.readline().split()[1])
        headers = http.client.parse_headers(self.replies)
        return status, self.replies.read(int(headers["content-length"]))


@pytest.fixture
def wire(api):
    wire = Wire(api)
    with wire.socket, wire.replies:
        yield wire


def test_a_request_may_begin_before_the_last_is_answered(api, node, wire):
    requests = [wire.request(f"POST items/{node}?id={n}", b"x" * n) for n in range(1, 260)]
    early = 0
    for cut, (request, following) in enumerate(pairwise(requests)):
        wire.socket.sendall(request[early:] + following[: cut % len(following)])
        early = cut % len(following)
        status, receipt = wire.reply()
        assert (status, json.loads(receipt)["id"]) == (201, str(cut + 1))
    assert all(item["size"] == int(item["id"]) for item in api.items(node, limit=1000))


def test_the_body_of_a_refused_request_is_never_taken_for_a_request(api, node, wire):
    api.create(node)
    inner = wire.request(f"POST items/{node}", b"smuggled")
    wire.socket.sendall(wire.request(f"POST items/{node}?surprise=1", inner)[: -len(inner)])
    assert wire.reply()[0] == 400
    wire.socket.sendall(inner + wire.request(f"GET items/{node}"))
    status, page = wire.reply()
    assert (status, json.loads(page)["items"]) == (200, [])


def test_a_slow_reader_gets_every_reply_whole(api, node, wire):
    content = random.Random(1).randbytes(200_000)
    api.publish(node, content, "application/octet-stream")
    pair = wire.request(f"GET content/{node}") + wire.request("POST items/x?surprise=1", b"1")
    sender = threading.Thread(target=wire.socket.sendall, args=[pair * 40])
    sender.start()
    for _ in range(40):
        assert wire.reply() == (200, content)
        assert wire.reply()[0] == 400
    sender.join()
