"""The XMPP server dies under load."""

import asyncio

import pytest

from tests.faults.durable_client import DurableSubscriber
from tests.harness import Ejabberd, Prosody, wait_until
from tests.xmpp.node import Node


@pytest.mark.parametrize("kind", [Prosody, Ejabberd])
async def test_the_store_goes_on_and_subscribers_catch_up(kind, new_store, connect, sdk):
    with kind(slots=1) as server:
        store = new_store(server)
        http, alice = sdk(store), await connect(store, "alice")
        node = await Node(alice, "readings", typed=True).create()
        await node.subscribe()
        subscriber = DurableSubscriber("readings")
        await subscriber.attach(await connect(store, "bob"))
        await subscriber.receive_through(await node.publish("before"))

        publishes = [asyncio.ensure_future(node.publish(f"n{n}")) for n in range(300)]
        await publishes[20]
        server.kill()
        acknowledged = {job.result() for job in publishes if not job.cancel()}

        await asyncio.to_thread(wait_until, lambda: store.status("/readyz") == 503)
        http.publish("readings", "over HTTP", id="during")
        await asyncio.to_thread(server.start)
        await asyncio.to_thread(store.wait_ready)

        node = node.by(await connect(store, "alice"))
        await subscriber.attach(await connect(store, "bob"))
        await subscriber.receive_through(await node.publish("after"))
        await node.client.expect(".//{*}item[@id='after']")

        stored = [item.id for item in sorted(http.search("readings"), key=lambda item: item.seq)]
        assert acknowledged | {"before", "during", "after"} <= set(stored)
        assert subscriber.ids == stored
        numbered = [id for id in stored if id.startswith("n")]
        assert numbered == [f"n{n}" for n in range(len(numbered))]
