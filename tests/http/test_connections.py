"""One connection for many requests, however their bytes are cut and however slowly it is read."""

import json
import random
import threading
from itertools import pairwise

import pytest


@pytest.fixture
def connection(shared_store, raw_http):
    return raw_http(shared_store, receive_buffer=4096)


def test_a_request_may_begin_before_the_last_is_answered(api, node, connection):
    requests = [
        connection.encode("POST", "alice", f"items/{node}?id={n}", b"x" * n) for n in range(1, 260)
    ]
    early = 0
    for cut, (request, following) in enumerate(pairwise(requests)):
        connection.send(request[early:] + following[: cut % len(following)])
        early = cut % len(following)
        reply = connection.reply()
        assert (reply.status, json.loads(reply.body)["id"]) == (201, str(cut + 1))
    assert all(item["size"] == int(item["id"]) for item in api.items(node, limit=1000))


def test_the_body_of_a_refused_request_is_never_taken_for_a_request(api, node, connection):
    api.create(node)
    inner = connection.encode("POST", "alice", f"items/{node}", b"smuggled")
    connection.send(
        connection.encode("POST", "alice", f"items/{node}?surprise=1", inner)[: -len(inner)]
    )
    assert connection.reply().status == 400
    connection.send(inner + connection.encode("GET", "alice", f"items/{node}"))
    reply = connection.reply()
    assert (reply.status, json.loads(reply.body)["items"]) == (200, [])


def test_a_slow_reader_gets_every_reply_whole(api, node, connection):
    content = random.Random(1).randbytes(200_000)
    api.publish(node, content, "application/octet-stream")
    pair = connection.encode("GET", "alice", f"content/{node}")
    pair += connection.encode("POST", "alice", "items/x?surprise=1", b"1")
    sender = threading.Thread(target=connection.send, args=[pair * 40])
    sender.start()
    for _ in range(40):
        reply = connection.reply()
        assert (reply.status, reply.body) == (200, content)
        assert connection.reply().status == 400
    sender.join()
