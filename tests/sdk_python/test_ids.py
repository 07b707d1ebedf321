"""The ids that the SDK makes."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from ctxstore import NewItem, _producer
from tests.harness import ROOT, TIMEOUT

NOON = datetime(2026, 3, 10, 12, tzinfo=UTC)

#: Publishes once with a stopped clock, and the same seed in every run.
PRODUCER = """
import datetime, os, random, sys
random.seed(1)
import ctxstore
from ctxstore import _producer

_producer._wall_clock = lambda: datetime.datetime(2026, 3, 10, tzinfo=datetime.timezone.utc)

def publish():
    with ctxstore.Client() as client:
        client.publish(sys.argv[1], 1)
"""
#: The lock is held at the fork, as another thread may hold it.
FORKING = """
with _producer._producer._lock:
    if not (child := os.fork()):
        import signal
        signal.alarm(30)
        publish()
        os._exit(0)
publish()
assert os.waitpid(child, 0)[1] == 0
"""


@pytest.fixture
def set_clock(monkeypatch):
    """Stops the clock at a time, for a producer that no other test shares."""
    monkeypatch.setattr(_producer, "stamp", _producer._Producer().stamp)
    return lambda time: monkeypatch.setattr(_producer, "_wall_clock", lambda: time)


@pytest.fixture
def produce(shared_store, node):
    env = os.environ | {"PYTHONPATH": str(ROOT / "sdk/python/src")}
    env |= {"CTXSTORE_URL": shared_store.url, "CTXSTORE_TOKEN": shared_store.token()}
    return lambda code: subprocess.run(
        [sys.executable, "-c", PRODUCER + code, node], env=env, check=True, timeout=TIMEOUT
    )


def test_ids_are_rising_times_with_one_suffix(new_client, node):
    receipts = new_client().publish_many(NewItem(node, n) for n in range(500))
    ids = [receipt.id for receipt in [*receipts, new_client().publish(node, 500)]]
    assert all(re.fullmatch(r"[-\d]{10}T[:\d]{8}\.\d{6}Z~[0-9a-f]{16}", id) for id in ids)
    assert ids == sorted(set(ids))
    assert len({id.partition("~")[2] for id in ids}) == 1


def test_threads_get_different_ids_from_a_stopped_clock(new_client, node, set_clock):
    set_clock(NOON)
    clients = [new_client() for _ in range(4)]
    with ThreadPoolExecutor(len(clients)) as pool:
        list(pool.map(lambda x: x.publish_many(NewItem(node, n) for n in range(500)), clients))
    assert clients[0].node(node).stats.items == 2000


def test_the_time_follows_a_clock_that_is_set_back_and_the_id_does_not(client, node, set_clock):
    times = [NOON, NOON - timedelta(hours=1), NOON, NOON + timedelta(hours=1)]
    receipts = []
    for time in times:
        set_clock(time)
        receipts.append(client.publish(node, 1))
    assert [receipt.time for receipt in receipts] == times
    ids = [receipt.id for receipt in receipts]
    assert ids == sorted(set(ids))
    assert client.node(node).stats.items == 4


def test_producers_with_the_same_clock_do_not_collide(client, node, produce):
    produce("publish()")
    produce("publish()")
    assert client.node(node).stats.items == 2


def test_a_forked_child_is_another_producer(client, node, produce):
    produce(FORKING)
    first, second = (item.id.split("~") for item in client.search(node))
    assert first[0] == second[0]
    assert first[1] != second[1]
