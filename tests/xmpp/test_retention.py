"""What a node keeps: item limits, expiry, the operator's defaults and quotas."""

import asyncio

import pytest

from tests.harness.stanzas import entry, fields, in_seconds, refused, tag
from tests.xmpp.node import Node, events, eventually, heard


async def test_all_items_are_kept_by_default(leaf):
    await leaf.create()
    assert (await leaf.config())["max_items"] == "max"


async def test_the_oldest_item_makes_room(leaf):
    await leaf.create(max_items=2)
    await leaf.publish_all("abc")
    assert await leaf.ids() == ["b", "c"]
    await leaf.publish("c", "a replacement takes no room")
    assert await leaf.ids() == ["b", "c"]


async def test_lowering_max_items_trims_and_max_lifts_the_limit(leaf):
    await leaf.create()
    await leaf.publish_all("abcde")
    await leaf.configure(max_items=2)
    assert await leaf.ids() == ["d", "e"]
    await leaf.configure(max_items="max")
    await leaf.publish_all("fg")
    assert await leaf.ids() == list("defg")


@pytest.mark.parametrize(("policy", "announced"), [("retract-oldest", 1), ("discard-oldest", 0)])
async def test_a_full_node_retracts_or_discards(leaf, bob, policy, announced):
    await leaf.create(max_items=1, publish_node_full=policy, notify_retract=True)
    await leaf.by(bob).subscribe()
    await leaf.publish("a")
    await leaf.publish("b")
    assert await leaf.ids() == ["b"]
    assert (await events(bob)).count(("retract", leaf.name, "a")) == announced


async def test_a_full_node_may_reject(leaf):
    await leaf.create(max_items=1, publish_node_full="reject")
    await leaf.publish("a")
    with refused("conflict", "node-full"):
        await leaf.publish("b")
    await leaf.publish("a", "a replacement takes no room")
    await leaf.retract("a")
    await leaf.publish("b")
    assert await leaf.ids() == ["b"]


async def test_an_expired_item_is_served_in_no_way(leaf, bob):
    await leaf.create(item_expire=1, send_last_published_item="on_sub")
    await leaf.publish("a")
    await eventually(leaf.ids, [])
    assert await leaf.ids("a") == []
    assert (await leaf.page(max=0)).count == 0
    assert (await leaf.discover()).names == []
    archive = await leaf.client.iq("set", tag("query", xmlns="urn:xmpp:mam:2", node=leaf.name))
    assert archive.find(".//{*}last") is None
    await leaf.by(bob).subscribe()
    assert await heard(bob) == []


async def test_an_item_may_have_its_own_expiry(alice, node):
    typed = await Node(alice, node, typed=True).create(item_expire=3600)
    await typed.publish("node's")
    await typed.publish("long", payload=entry("<text>x</text>", expires=in_seconds(600)))
    await typed.publish("short", payload=entry("<text>x</text>", expires=in_seconds(1)))
    await eventually(typed.ids, ["node's", "long"])


@pytest.fixture
def configured(new_store, paired_server, database, connect):
    async def start(config):
        store = new_store(paired_server, database, config=config)
        return await connect(store), await connect(store)

    return start


async def test_the_operator_sets_the_defaults(configured):
    alice, bob = await configured('[defaults]\nmax_items = 2\naccess_model = "whitelist"')
    defaults = fields(await Node(alice).ask_as_owner("get", "default"))
    assert (defaults["max_items"], defaults["access_model"]) == ("2", "whitelist")
    for leaf in (Node(alice, "automatic"), await Node(alice, "typed", typed=True).create()):
        await leaf.publish_all("abc")
        assert await leaf.ids() == ["b", "c"]
        with refused("not-allowed", "closed-node"):
            await leaf.by(bob).items()


async def test_the_quota_of_nodes(configured):
    alice, bob = await configured("[limits]\nnodes_per_account = 2")
    first = await Node(alice, "first", typed=True).create()
    await first.named("second").create()
    third = Node(alice, "third")
    for request in (third.create, third.create_collection, third.publish):
        with refused("not-allowed", "max-nodes-exceeded"):
            await request()
    await Node(bob, "bob's").create()
    await first.delete()
    await third.create()


async def test_the_quota_of_subscriptions(configured):
    alice, bob = await configured("[limits]\nsubscriptions_per_account = 2")
    first, second, third = [await Node(alice, name).create() for name in "abc"]
    await first.by(bob).subscribe()
    await second.by(bob).subscribe(bob.jid)
    with refused("policy-violation", "too-many-subscriptions"):
        await third.by(bob).subscribe(f"{bob.bare}/another")
    await third.subscribe()
    await first.by(bob).unsubscribe()
    await third.by(bob).subscribe()


async def test_the_quota_of_bytes(configured):
    alice, _ = await configured("[limits]\nbytes_per_node = 10000")
    for leaf in (Node(alice, "plain"), Node(alice, "typed", typed=True)):
        await leaf.create()
        # Sent together so that they share a commit, which the refusal must not spoil.
        sizes = {"a": 4000, "b": 4000, "over": 4000, "c": 10}
        requests = (leaf.publish(name, "x" * size) for name, size in sizes.items())
        a, b, over, c = await asyncio.gather(*requests, return_exceptions=True)
        assert (a, b, c) == ("a", "b", "c")
        with refused("policy-violation"):
            raise over
        await leaf.publish("b", "y" * 4000)
        await leaf.retract("a")
        await leaf.publish("d", "x" * 4000)
        assert await leaf.ids() == ["c", "b", "d"]
