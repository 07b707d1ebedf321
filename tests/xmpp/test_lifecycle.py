"""The link and the process: misconfiguration, reconnecting, stopping, and refusing a database."""

import asyncio
import contextlib
import sqlite3
from pathlib import Path

import pytest

from tests.harness import DOMAIN, TIMEOUT, Ejabberd, Prosody, free_port, wait_until
from tests.harness.stanzas import PING, PUBSUB, refused, tag
from tests.xmpp.node import Node, heard


def assert_alive_but_not_ready(store):
    wait_until(lambda: store.status("/healthz") == 200, "the HTTP listener")
    assert store.status("/readyz") == 503


def test_a_wrong_secret_is_named(new_store, xmpp_server):
    store = new_store(xmpp_server, start=False)
    store.secret = "not-the-right-one"
    store.start(wait=False).wait_for_log("CTXSTORE_XMPP_SECRET")
    assert store.secret not in store.log
    assert not store.is_ready()


def test_an_unknown_domain_is_named(new_store, xmpp_server):
    store = new_store(xmpp_server, start=False)
    store.domain = "unknown.localhost"
    assert store.domain in store.start(wait=False).wait_for_log("--xmpp-domain")
    assert not store.is_ready()


def test_a_closed_port_is_named(new_store, prosody):
    store = new_store(prosody, start=False)
    store.xmpp_address = f"127.0.0.1:{free_port()}"
    assert store.xmpp_address in store.start(wait=False).wait_for_log("--xmpp-server")
    assert_alive_but_not_ready(store)
    assert store.stop() == 0


def test_the_client_port_is_told_from_the_component_port(new_store, xmpp_server):
    store = new_store(xmpp_server, start=False)
    store.xmpp_address = xmpp_server.client_address
    assert "port" in store.start(wait=False).wait_for_log("--xmpp-server")
    assert not store.is_ready()


@pytest.mark.parametrize("server_type", [Prosody, Ejabberd])
async def test_the_store_reconnects_when_the_server_returns(new_store, connect, server_type):
    with server_type() as server:
        store = new_store(server)
        before = await Node(await connect(store, "alice"), "kept").create()
        await before.subscribe()
        server.kill()
        wait_until(lambda: not store.is_ready(), "the store to notice")
        assert_alive_but_not_ready(store)

        server.start()
        store.wait_ready()
        alice = await connect(store, "alice")
        await before.by(alice).publish("after")
        assert await heard(alice) == ["after"]


async def test_two_stores_share_a_server(new_store, xmpp_server, connect):
    nodes = [Node(await connect(new_store(xmpp_server)), "same-name") for _ in range(2)]
    for node, ids in zip(nodes, ("abcd", "wxyz"), strict=True):
        await node.publish_all(ids)
    assert [await node.ids() for node in nodes] == [list("abcd"), list("wxyz")]


@pytest.mark.parametrize("ending", ["stop", "kill"])
async def test_ending_under_load_loses_nothing_acknowledged(xmpp_store, connect, ending):
    alice = await connect(xmpp_store)
    node = await Node(alice, "load", typed=True).create()
    ids = [str(number) for number in range(400)]

    def publish(item_id):
        request = tag("publish", tag("item", node.payload("x"), id=item_id), node=node.name)
        return alice.request("set", tag("pubsub", request, xmlns=PUBSUB))

    replies = [publish(item_id) for item_id in ids]
    await asyncio.wait_for(replies[20], TIMEOUT)
    status = await asyncio.to_thread(getattr(xmpp_store, ending))
    # Once the server has answered, it holds no request that the next run could receive.
    await alice.iq("get", PING, to=DOMAIN)
    await asyncio.to_thread(xmpp_store.start)
    await alice.iq("get", PING)

    acknowledged = [
        item_id
        for item_id, reply in zip(ids, replies, strict=True)
        if reply.done() and reply.result().get("type") == "result"
    ]
    stored = (await node.discover(max=len(ids))).names
    assert stored[: len(acknowledged)] == acknowledged == ids[: len(acknowledged)]
    if ending == "stop":
        assert (status, stored) == (0, acknowledged)


async def test_all_state_survives_kill_9(xmpp_store, connect):
    alice, bob, carol = [await connect(xmpp_store) for _ in range(3)]
    home = await Node(alice, "home", typed=True).create_collection(title="Home")
    door = await home.child("door").create(access_model="authorize", max_items=2)
    gone = await home.child("gone").create()
    await home.affiliate(bob, "member")
    await home.by(bob).subscribe(subscription_type="items", subscription_depth="all")
    await door.by(carol).subscribe()
    last_id = (await door.publish_all([None] * 3))[-1]
    await gone.delete()

    async def state():
        return [
            await home.config(),
            await door.config(),
            await home.affiliations(),
            await home.by(bob).options(),
            await Node(bob).own("subscriptions"),
            await Node(carol).own("subscriptions"),
            [(item.attrib, item[0].attrib) for item in await door.items()],
        ]

    before = await state()
    await heard(bob)
    await asyncio.to_thread(xmpp_store.restart)
    assert await state() == before
    with refused("item-not-found"):
        await gone.info()
    next_id = await door.publish()
    assert next_id > last_id
    assert await door.ids() == [last_id, next_id]
    assert (await heard(bob), await heard(carol)) == ([next_id], [])


def test_a_second_server_on_one_sqlite_file_is_refused(new_store):
    first = new_store()
    second = new_store(None, first.database, start=False).start(wait=False)
    assert second.wait_for_exit() != 0
    assert "another" in second.log.lower()
    assert first.http().post("/api/v1/items/still-serving", content="1").is_success


def test_a_database_from_a_newer_version_is_refused_untouched(request, store, database_kind):
    assert store.stop() == 0
    from_the_future = "UPDATE head SET format = format + 1"
    if database_kind == "sqlite":
        file = Path(store.database.removeprefix("sqlite://"))
        with contextlib.closing(sqlite3.connect(file)) as connection, connection:
            connection.execute(from_the_future)
        contents = file.read_bytes
    else:
        postgres = request.getfixturevalue("postgres")
        postgres.sql(from_the_future, store.database)

        def contents():
            return postgres.sql("SELECT * FROM head", store.database)

    before = contents()
    assert store.start(wait=False).wait_for_exit() != 0
    assert "newer" in store.log.lower()
    assert contents() == before
