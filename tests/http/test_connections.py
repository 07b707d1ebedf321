"""One connection for many requests, however their bytes are cut and however slowly it is read.

The store takes an idle connection away from hyper to free its buffers, and infers idleness from
hyper's calls to its timer and its socket. These tests fail if it misses an idle connection, or
takes a busy one for idle.
"""

import json
import random
import threading
import time
from itertools import pairwise

import pytest


def pause():
    """Not a wait but an input: several times the 50 ms for which hyper keeps an idle connection."""
    time.sleep(0.2)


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


@pytest.mark.parametrize("pipelined", [False, True], ids=["alone", "pipelined"])
def test_a_request_may_pause_anywhere(api, node, connection, pipelined):
    api.create(node)
    earlier = connection.encode("GET", "alice", f"nodes/{node}")
    request = connection.encode("POST", "alice", f"items/{node}", b"0123456789")
    body_start = request.index(b"0123456789", -10)
    for cut in (2, body_start - 10, body_start, body_start + 5):
        connection.send(earlier * pipelined + request[:cut])
        if pipelined:
            assert connection.reply().status == 200
        pause()
        connection.send(request[cut:])
        assert connection.reply().status == 201
    assert [item["content"] for item in api.items(node)] == ["0123456789"] * 4


def test_a_reply_may_pause_before_it_ends(api, node, connection):
    api.create(node)
    request = connection.encode("GET", "alice", f"nodes/{node}")
    # The stream sends `ready`, and then nothing until its duration is over.
    stream = connection.encode("GET", "alice", f"events/{node}?duration=0.3")
    connection.send(request + stream + request)
    first, events, last = (connection.reply() for _ in range(3))
    assert (first.status, events.status, last.status) == (200, 200, 200)
    assert b"event: ready" in events.body and b"event: end" in events.body


def test_a_reader_may_pause_while_replies_are_unsent(api, node, connection):
    content = random.Random(1).randbytes(50_000)
    api.publish(node, content, "application/octet-stream")
    request = connection.encode("GET", "alice", f"content/{node}")
    # More than the sockets' buffers hold, in replies that each fit in hyper's. So hyper comes to
    # have finished a reply that it cannot send, while no further request has arrived.
    count = 120
    for _ in range(count):
        connection.send(request)
        time.sleep(0.01)
    pause()
    for _ in range(count):
        reply = connection.reply()
        assert (reply.status, reply.body) == (200, content)


def test_idle_connections_keep_no_buffers(new_store, raw_http):
    store = new_store()
    # Memory counts only once it is written, so the request fills most of hyper's 8 kB for reading.
    request = b"GET /healthz HTTP/1.1\r\nHost: store\r\nPadding: " + b"x" * 7000 + b"\r\n\r\n"

    def open_idle_connections(count):
        connections = []
        for _ in range(count // 20):
            for _ in range(20):
                connections.append(raw_http(store))
                connections[-1].send(request)
                assert connections[-1].reply().status == 200
            # Not a wait: at this pace each group can reuse the buffers of those before it.
            time.sleep(0.03)
        return connections

    open_idle_connections(200)
    before = store.memory("RssAnon")
    connections = open_idle_connections(700)
    assert (store.memory("RssAnon") - before) / len(connections) < 7000
    for connection in connections:
        connection.send(request)
        assert connection.reply().status == 200
