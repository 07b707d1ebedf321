"""The limits on time, a second before and a second after, on a clock that the test moves."""

from concurrent.futures import ThreadPoolExecutor, wait
from select import select
from urllib.parse import quote

import pytest

from tests.harness import stanzas, wait_until
from tests.harness.clock import FrozenClockStore
from tests.http.api import Api, refused

DAY = 86_400


@pytest.mark.parametrize(("route", "status"), [("items", 201), ("batch", 200)])
def test_a_pause_within_a_body(frozen, raw_http, route, status):
    body = b'{"content": 1}'

    def begin():
        request = raw_http(frozen).begin_post(
            "alice", f"{route}/log", len(body), "Expect: 100-continue"
        )
        # Sent when the store starts to wait for the body.
        assert request.socket.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        return request

    slow, silent = begin(), begin()
    frozen.advance(59)
    slow.send(body)
    assert slow.outcome() == status
    frozen.advance(2)
    assert silent.outcome() == "request_timeout"
    assert len(Api.of(frozen, "alice").ids("log")) == 1


def test_the_wait_for_headers(frozen, raw_http):
    start, end = b"GET /healthz HTTP/1.1\r\n", b"Host: store\r\n\r\n"
    slow, unfinished, idle = connections = [raw_http(frozen) for _ in range(3)]
    for connection in connections:
        connection.send(start + end)
        assert connection.outcome() == 200
    slow.send(start)
    unfinished.send(start)
    frozen.advance(74)
    slow.send(end)
    assert slow.outcome() == 200
    frozen.advance(2)
    assert unfinished.socket.recv(100) == idle.socket.recv(100) == b""


def test_the_pause_between_chunks(linked):
    store, link = linked

    def chunk(name, offset):
        upload = stanzas.tag(
            "upload", "AAAA", xmlns=stanzas.CTXSTORE, id=name, node="film", offset=offset
        )
        link.iq("alice@localhost/a", "set", upload)

    for name in ("slow", "abandoned", "spare"):
        chunk(name, 0)
    store.advance(299)
    chunk("slow", 3)
    # The store looks for them every 30 seconds, and a chunk may just overtake one such look.
    with stanzas.refused("item-not-found"):
        for name in ("abandoned", "spare"):
            store.advance(31)
            chunk(name, 3)
    chunk("slow", 6)


def test_a_query_that_waits_for_the_database(own_store, postgres):
    store = own_store(FrozenClockStore, None, postgres.create_database()).start()
    api = Api.of(store, "alice")
    api.publish("log", id="a")

    def search_delayed_by(seconds):
        with ThreadPoolExecutor(1) as pool, postgres.holding("LOCK items", store.database):
            search = pool.submit(api.ids, "log")
            waiting = "SELECT 1 FROM pg_locks WHERE relation = 'items'::regclass AND NOT granted"
            wait_until(lambda: postgres.sql(waiting, store.database), "the search to wait")
            store.advance(seconds)
            if seconds > 10:
                wait([search])
        return search.result()

    assert search_delayed_by(9) == ["a"]
    with refused("query_too_costly"):
        search_delayed_by(11)


def test_a_query_that_computes(frozen, raw_http):
    api = Api.of(frozen, "alice")
    api.batch("log", [{"content": 1, "attributes": {"a": "x" * 4096}}] * 1000)
    # Some billions of steps in all.
    costly = " OR ".join([f"a ILIKE '%{'x_' * 126}y%'"] * 4)
    search = raw_http(frozen).begin("GET", "alice", f"items/log?where={quote(costly)}")
    wait_until(lambda: frozen.jump(11) or select([search], [], [], 0)[0], "the search to end")
    assert search.outcome() == "query_too_costly"


def test_how_long_a_redirect_is_kept(frozen):
    api = Api.of(frozen, "alice")
    api.create("old")
    api.delete("nodes/old", redirect="xmpp:example.org?;node=new")

    def redirect():
        with refused("node_not_found") as problem:
            api.get("nodes/old")
        return problem.get("redirect")

    frozen.advance(30 * DAY - 1)
    assert redirect()
    wait_until(lambda: frozen.jump(1) or not redirect(), "the redirect to be forgotten")
