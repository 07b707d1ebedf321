"""One client behaves badly, and the others must not suffer."""

import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from tests.harness import StanzaError, wait_until
from tests.xmpp.node import Node


def resident_megabytes(store):
    return store.memory("RssAnon") / 2**20


def batch(count, content):
    return (json.dumps({"content": content}) + "\n").encode() * count


def test_subscribers_that_never_read_cost_little_and_lose_nothing(new_store, sdk):
    store = new_store()
    client, lines = sdk(store), batch(250, "x" * 4000)
    client.create_node("busy", "text/plain")
    # The SDK reads from the network only when it is asked for an item.
    idle = [client.subscribe("busy", durable=name) for name in (None, None, None, "idle")]

    def publish(megabytes):
        for _ in range(megabytes):
            client.publish_batch(lines, "busy")
        return resident_megabytes(store)

    # By then every buffer on the way is full.
    settled = publish(20)
    publish(12)
    # The last batches may still be in memory for a moment.
    wait_until(lambda: resident_megabytes(store) - settled < 10, "the memory to stay level")
    live = client.subscribe("busy")
    last = client.publish("busy", "last")
    assert next(live).id == last.id
    assert [item.seq for item in islice(idle[0], last.seq)] == list(range(1, last.seq + 1))


def test_a_flood_over_http(store, sdk):
    alice, flooder, lines = sdk(store), store.http("bob"), batch(500, 1)
    stopping, statuses = threading.Event(), []

    def flood():
        while not stopping.is_set():
            statuses.append(flooder.post("/api/v1/batch/flood", content=lines).status_code)

    alice.create_node("quiet", "text/plain")
    stream = alice.subscribe("quiet")
    with ThreadPoolExecutor(12) as pool:
        floods = [pool.submit(flood) for _ in range(12)]
        try:
            wait_until(lambda: statuses)
            for n in range(5):
                alice.publish("quiet", n)
                assert next(stream).value == alice.latest("quiet").value == n
        finally:
            stopping.set()
    assert [job.result() for job in floods] == [None] * 12
    assert set(statuses) <= {200, 201, 429}
    assert alice.node("flood").stats.items == 500 * (len(statuses) - statuses.count(429))


async def test_a_flood_over_xmpp(service, alice, bob, unique, sdk):
    quiet = await Node(alice, unique("quiet"), typed=True).create()
    flooded = await Node(bob, unique("flood"), typed=True).create()
    flood = asyncio.gather(*(flooded.publish(str(n)) for n in range(2000)), return_exceptions=True)
    for n in range(5):
        await quiet.publish(str(n))
    outcomes = await flood
    assert await quiet.ids() == list("01234")
    acknowledged = [each for each in outcomes if isinstance(each, str)]
    assert all(
        isinstance(each, str) or (isinstance(each, StanzaError) and each.type == "wait")
        for each in outcomes
    )
    stored = sdk(service, bob.bare).search(flooded.name, order="asc")
    assert [item.id for item in stored] == acknowledged
