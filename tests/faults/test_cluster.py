"""Two instances on one Postgres, behind a balancer and on one component domain of ejabberd.

ejabberd picks one of a domain's connections for each stanza, by the clock.
"""

import asyncio
from itertools import islice

import pytest

import ctxstore
from tests.faults.durable_client import DurableSubscriber
from tests.faults.load import TOP, Load
from tests.faults.proxy import Proxy
from tests.harness import TIMEOUT, StanzaError, wait_until
from tests.xmpp.node import Node


@pytest.fixture
def pair(new_store, ejabberd, postgres):
    first = new_store(ejabberd, postgres.create_database())
    second = new_store(ejabberd, first.database, start=False)
    second.domain = first.domain
    return first, second.start()


@pytest.fixture
def clients(pair, sdk):
    """Alice, on each instance."""
    return [sdk(store) for store in pair]


async def event_ids(client, last_id):
    ids = []
    while last_id not in ids:
        event = await client.expect("{*}event/{*}items/{*}item")
        ids += [item.get("id") for item in event.findall("{*}event/{*}items/{*}item")]
    return ids


async def test_items_from_either_reach_everyone_once_and_in_order(pair, clients, connect):
    node = await Node(await connect(pair[0], "alice"), "shared", typed=True).create()
    streams = [client.subscribe("shared") for client in clients]
    listener, durable = await connect(pair[0]), DurableSubscriber("shared")
    await node.by(listener).subscribe()
    await durable.attach(await connect(pair[0]))

    def publish(client):
        return [client.publish("shared", n).id for n in range(30)]

    async def publish_over_xmpp():
        return [await node.publish(f"x{n}") for n in range(30)]

    receiving = asyncio.ensure_future(durable.receive_through("last"))
    sent = await asyncio.gather(
        publish_over_xmpp(), *(asyncio.to_thread(publish, each) for each in clients)
    )
    clients[1].publish("shared", "last", id="last")
    await receiving

    stored = [item.id for item in sorted(clients[0].search("shared"), key=lambda item: item.seq)]
    assert len(stored) == 91
    for ids in sent:
        assert [id for id in stored if id in ids] == ids
    for stream in streams:
        assert [item.id for item in islice(stream, 91)] == stored
    assert await event_ids(listener, "last") == stored
    assert (durable.ids, durable.out_of_turn) == (stored, 0)


async def test_access_changes_and_revoked_tokens_hold_on_both_at_once(pair, clients, sdk, connect):
    bob = await connect(pair[0], "bob")
    for name, owner, other in (("a", clients[0], pair[1]), ("b", clients[1], pair[0])):
        owner.create_node(name, "text/plain", access_model="whitelist")
        owner.set_affiliations(name, {"bob@localhost": "member"})
        reader = sdk(other, "bob")
        stream = reader.subscribe(name)
        owner.set_affiliations(name, {"bob@localhost": "none"})
        owner.publish(name, "private")
        with pytest.raises(ctxstore.ForbiddenError):
            reader.latest(name)
        with pytest.raises(ctxstore.ForbiddenError):
            stream.receive(TIMEOUT)
        for _ in range(6):
            with pytest.raises(StanzaError, match="closed-node"):
                await Node(bob, name).items()

        token = owner.create_token()
        holder = sdk(other, token=token.secret)
        stream = holder.subscribe(name)
        owner.revoke_token(token.id)
        with pytest.raises(ctxstore.UnauthenticatedError):
            holder.publish(name, "too late")
        with pytest.raises(ctxstore.UnauthenticatedError):
            stream.receive(TIMEOUT)


async def test_a_timer_fires_once(pair, clients, connect):
    clients[0].create_node("quiet", "text/plain")
    listener = await connect(pair[0])
    await Node(listener, "quiet").subscribe()
    streams = [client.subscribe("quiet") for client in clients]
    clients[0].publish("quiet", 0, id="first")
    clients[1].configure_node("quiet", expect_every=1)
    await listener.expect("{*}stale")
    # Both instances have had time to raise it once a later timer has fired.
    clients[1].create_node("later", "text/plain", expect_every=1)
    clients[1].publish("later", 0)
    await asyncio.to_thread(wait_until, lambda: clients[0].node("later").stats.stale)
    clients[0].configure_node("quiet", expect_every=None)
    clients[0].publish("quiet", 1, id="last")

    await event_ids(listener, "last")
    assert [stanza for stanza in listener.drain() if stanza.find("{*}stale") is not None] == []
    for stream in streams:
        events = []
        while getattr(event := stream.receive(TIMEOUT), "id", None) != "last":
            events.append(event)
        assert events.count(ctxstore.Stale(node="quiet")) == 1


def test_a_durable_name_has_one_consumer(clients):
    clients[0].create_node("jobs", "text/plain")
    first, second = (client.subscribe("jobs", durable="worker") for client in clients)
    clients[0].publish("jobs", 1)
    assert next(second).value == 1
    with pytest.raises(ctxstore.ConflictError):
        first.receive(TIMEOUT)


def test_a_source_on_one_serves_consumers_on_the_other(clients):
    clients[0].create_node("air", "text/plain")
    source = clients[0].serve("sensor", {"air": lambda: 412})
    assert clients[1].fresh("air", timeout=30).items["air"].value == 412
    with clients[1].subscribe("air") as stream:
        assert stream.receive(TIMEOUT).value == 412
    wait_until(lambda: not source.demand, "the source to be let sleep")


async def test_each_is_killed_under_load(pair, clients, connect, tmp_path):
    """Each in turn, so that one of them held the timers, the deliveries and the route."""
    clients[0].create_node(TOP, kind="collection")
    clients[0].declare_route("copy", TOP, "copies", where="n >= 0")
    durable = DurableSubscriber(TOP)
    await durable.attach(await connect(pair[0]))

    def copies(client):
        return client.processor("copy").stats.published

    def run():
        with Proxy(*(store.port for store in pair)) as balancer:
            with Load(balancer.url, pair[0].token(), tmp_path) as load:
                for victim, survivor in zip(pair, reversed(clients), strict=True):
                    victim.kill()
                    load.progress()
                    goal = copies(survivor) + 1
                    wait_until(
                        lambda c=survivor, goal=goal: copies(c) >= goal, "the route to go on"
                    )
                    victim.start()
                    balancer.cut()
                    load.progress()
            return load.received["plain"]

    *items, end = await asyncio.to_thread(run)
    await durable.receive_through(end.id)
    assert durable.ids == [item.id for item in (*items, end)]
    wait_until(lambda: clients[0].processor("copy").lag == 0)
    output = sorted(clients[0].search("copies"), key=lambda item: item.seq)
    assert [(item.seq, item.caused_by[0].id) for item in output] == [
        (seq, item.id) for seq, item in enumerate(items, 1)
    ]
