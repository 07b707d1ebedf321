"""Too many connections are refused, and lock nobody else out."""

import contextlib
import shlex

from tests.harness import executable, wait_until
from tests.operating.support import metric


def limited(tmp_path, ulimit):
    program = tmp_path / "ctxstore"
    program.write_text(f'#!/bin/sh\nulimit {ulimit}\nexec {shlex.quote(str(executable()))} "$@"\n')
    program.chmod(0o755)
    return program


def ask(connection, account):
    return connection.begin("GET", account, "me").outcome()


def test_a_low_soft_limit_on_files_is_raised(new_store, raw_http, tmp_path):
    store = new_store(program=limited(tmp_path, "-Sn 100"))
    assert {ask(raw_http(store), "alice") for _ in range(200)} == {200}


def test_a_low_hard_limit_lowers_the_limit_on_connections(new_store, raw_http, tmp_path):
    store = new_store(program=limited(tmp_path, "-n 300"))
    outcomes = [ask(raw_http(store), "alice") for _ in range(350)]
    assert set(outcomes) == {200, "rate_limited"}
    assert ask(raw_http(store), "bob") == 200
    assert store.status("/healthz") == 200


def test_the_limits_in_all_and_for_an_account(new_store, raw_http):
    store = new_store(config="[limits]\nconnections = 8\nconnections_per_account = 3")
    store.http(None).close()
    held = []

    def hold(account):
        def is_taken():
            held.append(raw_http(store))
            return ask(held[-1], account) == 200 or held.pop().close()

        # A connection that was just closed may keep its seat for a moment.
        wait_until(is_taken, "a seat")

    for _ in range(3):
        hold("alice")
    extra = raw_http(store)
    assert ask(extra, "alice") == "rate_limited"
    assert extra.socket.recv(1) == b""
    with contextlib.closing(raw_http(store)) as device:
        assert device.begin("GET", "alice", "ingest/garden?temp=4").outcome() == "rate_limited"
    assert ask(held[0], "alice") == 200
    for account in ("bob", "bob", "bob", "carol", "carol"):
        hold(account)

    refusal = raw_http(store).begin("GET", "carol", "me").reply()
    assert (refusal.status, refusal.headers["retry-after"]) == (503, "1")
    assert b"limit of 8 connections" in refusal.body
    assert store.status("/healthz") == 200
    assert metric(store, "http_connections_refused_total") >= 2

    held[0].close()
    hold("alice")
