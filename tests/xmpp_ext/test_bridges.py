"""Bridges between stores, and from the XMPP server's own pubsub."""

import asyncio
import copy
import random
from types import SimpleNamespace

import pytest

from tests.faults.proxy import Proxy
from tests.harness import DOMAIN, StanzaError, wait_until
from tests.harness.stanzas import content_of, fields, refused, text_of
from tests.http.api import Api
from tests.xmpp.node import Node, eventually
from tests.xmpp_ext.extensions import CHUNK, ask, documents, download, get, send_chunk, upload


@pytest.fixture
async def here(service, connect):
    """An admin of the store that mirrors."""
    return await connect(service, "admin")


@pytest.fixture
def far_store(new_store, paired_server):
    return new_store(paired_server, flags=("--admin", f"admin@{DOMAIN}"))


@pytest.fixture
async def there(far_store, connect):
    return await connect(far_store, "admin")


@pytest.fixture
async def bridge(here, unique):
    """Declares a bridge from one node to another, and removes it after the test."""
    names = []

    async def declare(source, target, **more):
        name = unique("bridge")
        ends = {"service": source.client.service, "from": source.name, "to": target.name}
        await ask(target.client, "set", "processor", {"kind": "bridge", **ends, **more}, name=name)
        names.extend([name] if target.client is here else [])
        return name

    yield declare
    for listed in documents(await get(here, "processors")):
        if listed["name"] in names:
            await ask(here, "set", "delete-processor", name=listed["name"])


async def admit(node, other):
    await node.affiliate(SimpleNamespace(bare=other.service), "member")


async def holds(node, expected):
    """Waits until the node has these texts by id."""

    async def texts():
        try:
            return {item.get("id"): text_of(item) for item in await node.items()}
        except StanzaError:
            return None

    await eventually(texts, expected)


async def status(client, name):
    return documents(await get(client, "processor", name=name))[0]


async def reaches(client, name, figure, expected):
    async def current():
        processor = await status(client, name)
        return (processor | processor["stats"])[figure]

    await eventually(current, expected)


async def test_a_subtree_is_mirrored_and_catches_up(here, there, far_store, service, bridge, node):
    source = await Node(there, "lab", typed=True).create_collection()
    mirror = Node(here, node)
    await source.child("temp").publish("old", "1")
    name = await bridge(source, mirror)
    await reaches(here, name, "state", "failing")
    assert "affiliation" in (await status(here, name))["error"]

    await admit(source, here)
    await holds(mirror.child("temp"), {"old": "1"})
    assert fields(await mirror.child("temp").item("old"))["origin.service"] == there.service
    await source.child("temp").publish("old", "replaced")
    video = random.Random(3).randbytes(1_200_000)
    await upload(source.child("video"), "v", video, **{"content-type": "video/mp4"})
    await reaches(here, name, "published", 3)
    assert await download(mirror.child("video"), "v") == video

    await asyncio.to_thread(service.kill)
    missed = await source.child("temp").publish_all([str(n) for n in range(300)], "2")
    await asyncio.to_thread(far_store.restart)
    await asyncio.to_thread(service.start)
    await holds(mirror.child("temp"), {"old": "replaced"} | dict.fromkeys(missed, "2"))
    assert await mirror.child("temp").ids() == ["old", *missed]
    await reaches(here, name, "state", "running")

    await ask(here, "set", "delete-processor", name=name)
    await eventually(source.subscribers, {})


async def test_two_way_and_redundant_bridges_neither_loop_nor_duplicate(here, there, bridge, node):
    near, far = [await Node(client, node, typed=True).create() for client in (here, there)]
    await admit(near, there)
    await admit(far, here)
    inwards = [await bridge(far, near), await bridge(far, near)]
    outwards = await bridge(near, far)
    await near.publish("near", "1")
    await far.publish("far", "2")
    for client, name in [(here, inwards[0]), (here, inwards[1]), (there, outwards)]:
        await reaches(client, name, "read", 2)
    for side in (near, far):
        await holds(side, {"near": "1", "far": "2"})
        assert documents(await get(side.client, "node", node=node))[0]["stats"]["last_seq"] == 2


@pytest.mark.parametrize("payloads", [True, False], ids=["payloads", "notifications"])
async def test_the_servers_own_pubsub_is_mirrored(here, service, connect, bridge, node, payloads):
    owner = await connect(service, "admin")
    owner.service = f"pubsub.{DOMAIN}"
    source, mirror = Node(owner, node), Node(here, node)
    await source.ask("set", "create")
    await source.configure(deliver_payloads=payloads)
    await source.publish("before", "1")
    name = await bridge(source, mirror)
    await holds(mirror, {"before": "1"})
    await source.publish("live", "2")
    await holds(mirror, {"before": "1", "live": "2"})
    assert content_of(await mirror.item("live")) is None

    await asyncio.to_thread(service.stop)
    await source.publish("missed", "3")
    await asyncio.to_thread(service.start)
    await holds(mirror, {"before": "1", "live": "2", "missed": "3"})
    assert (await status(here, name))["stats"]["published"] == 3


async def test_catching_up_brings_back_nothing_that_was_trimmed(
    here, service, connect, bridge, node
):
    owner = await connect(service, "admin")
    owner.service = f"pubsub.{DOMAIN}"
    source, mirror = Node(owner, node), await Node(here, node).create(max_items=1)
    await source.ask("set", "create")
    await source.publish("a")
    name = await bridge(source, mirror)
    await holds(mirror, {"a": "hello"})
    for item in "bc":
        await source.publish(item)
        await holds(mirror, {item: "hello"})
    await asyncio.to_thread(service.stop)
    await source.publish("missed")
    await asyncio.to_thread(service.start)
    await holds(mirror, {"missed": "hello"})
    await source.publish("live")
    await holds(mirror, {"live": "hello"})
    assert (await status(here, name))["stats"]["published"] == 5


@pytest.mark.parametrize("far", ["ctxstore", "pubsub"])
async def test_retractions_are_mirrored_on_request(here, there, bridge, node, far):
    if far == "pubsub":
        there.service = f"pubsub.{DOMAIN}"
    source = await Node(there, node).create()
    await admit(source, here)
    following, keeping = Node(here, node), Node(here, f"{node}.kept")
    await bridge(source, following, retractions=True)
    await bridge(source, keeping)
    # One at a time, so that the bridges have caught up before the copy is replaced.
    for published in ("a", "ab", "abc"):
        await source.publish(published[-1])
        for mirror in (following, keeping):
            await holds(mirror, dict.fromkeys(published, "hello"))
    await following.publish("b", "ours")
    for item in "ba":
        await source.retract(item, notify="true")
    await source.publish("d")
    await holds(following, {"b": "ours", "c": "hello", "d": "hello"})
    await holds(keeping, dict.fromkeys("abcd", "hello"))


async def test_a_slow_link_carries_each_item_about_once(new_store, prosody, connect):
    """The rate is that at which Debian's Prosody reads from another server."""
    near = new_store(prosody, flags=("--admin", f"admin@{DOMAIN}"))
    far = new_store(prosody, start=False)
    with Proxy(prosody.component_port) as proxy:
        proxy.request_rate, far.xmpp_address = 30_000, proxy.address
        api, here = Api.of(far.start(), "alice"), await connect(near, "admin")
        for number in range(80):
            api.publish("far", "x" * 3000, id=str(number))
        api.patch("affiliations/far", {near.domain: "member"})
        definition = {"kind": "bridge", "service": far.domain, "from": "far", "to": "near"}
        await ask(here, "set", "processor", definition, name="b")
        await reaches(here, "b", "published", 80)
        assert proxy.request_bytes < 2 * 80 * 3400


async def test_only_an_admin_declares_a_bridge(alice, bridge, node):
    elsewhere = copy.copy(alice)
    elsewhere.service = f"pubsub.{DOMAIN}"
    with refused("forbidden"):
        await bridge(Node(elsewhere, node), Node(alice, node))


async def test_two_instances_share_a_bridge_and_uploads(new_store, ejabberd, postgres, connect):
    """ejabberd gives each stanza to either instance."""
    first = new_store(ejabberd, postgres.create_database(), flags=("--admin", f"admin@{DOMAIN}"))
    second = new_store(ejabberd, first.database, flags=first.flags, start=False)
    second.domain = first.domain
    second.start()
    here, there = await connect(first, "admin"), await connect(new_store(ejabberd))
    source, mirror = await Node(there, "far", typed=True).create(), Node(here, "near")
    await admit(source, here)
    sent = await source.publish_all([str(n) for n in range(60)])
    definition = {"kind": "bridge", "service": there.service, "from": "far", "to": "near"}
    await ask(here, "set", "processor", definition, name="b")
    await holds(mirror, dict.fromkeys(sent, "hello"))
    assert await mirror.ids() == sent

    files = await Node(here, "files").create(content_type="application/octet-stream")
    await send_chunk(files, "u", 0, bytes(CHUNK))
    for seed in range(2):
        content = random.Random(seed).randbytes(5 * CHUNK)
        await upload(files, "f", content)
        assert await download(files, "f") == content


async def test_a_bridge_fails_while_its_store_runs_without_xmpp(here, there, far_store, node):
    await admit(await Node(here, node).create(), there)
    api = Api.of(far_store, "admin")
    api.put("processors/b", {"kind": "bridge", "service": here.service, "from": node, "to": "to"})
    await Node(here, node).publish("a")
    await reaches(there, "b", "published", 1)

    address, far_store.xmpp_address = far_store.xmpp_address, ""
    far_store.restart()
    wait_until(lambda: api.get("processors/b")["error"] == "the store has no XMPP link")
    far_store.xmpp_address = address
    far_store.restart()
    await reaches(there, "b", "state", "running")
