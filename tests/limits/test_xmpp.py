"""The limits of the XMPP frontend, and that the rules' limits hold there too."""

import asyncio

import pytest

from tests.harness import TIMEOUT, StanzaError
from tests.harness.capped import KIB, MIB
from tests.harness.stanzas import CTXSTORE, entry, item_attr, publish, pubsub, refused, tag
from tests.limits.test_http import names, nested

CONFIG = """
[xmpp]
max_stanza_size = 10000
"""


def described(node, attributes):
    return publish(
        node, entry(item_attr(**attributes), tag("text", "1"), **{"content-type": "text/plain"})
    )


def query(name, json, /, **attributes):
    return tag(name, tag("json", json, xmlns="urn:xmpp:json:0"), xmlns=CTXSTORE, **attributes)


def search(node, where):
    return "get", query("search", f'{{"where": "{where}"}}', node=node)


def listed(count):
    return "".join(tag("item", id=name) for name in names(count))


LIMITS = {
    "node name": (1023, lambda node, n: ("set", pubsub("create", node=node.ljust(n, "x")))),
    "item id": (1023, lambda node, n: publish(node, id="x" * n)),
    "XML depth": (64, lambda node, n: publish(node, nested(n))),
    "attributes": (128, lambda node, n: described(node + "x", dict.fromkeys(names(n), 1))),
    "attribute text": (4 * KIB, lambda node, n: described(node + "x", {"a": "x" * n})),
    "ids to read": (1000, lambda node, n: ("get", pubsub("items", listed(n), node=node))),
    "filter": (16 * KIB, lambda node, n: search(node, "a".rjust(n))),
}


@pytest.mark.parametrize("what", LIMITS)
async def test_a_limit_is_reached_but_not_passed(client, node, what):
    value, request = LIMITS[what]
    await client.iq(*publish(node))
    await client.iq(*request(node, value))
    with refused("bad-request") as caught:
        await client.iq(*request(node, value + 1))
    assert str(value) in caught.value.text


async def test_ids_to_retract(client, api, node):
    api.create(node)
    api.patch(f"affiliations/{node}", {client.bare: "owner"})
    api.publish_ids(node, names(10_000))
    items = "".join(f"<item id='{name}'/>" for name in names(10_000))
    with refused("bad-request") as caught:
        await client.iq("set", pubsub("retract", items + "<item id='x'/>", node=node))
    assert "10000 items" in caught.value.text
    await client.iq("set", pubsub("retract", items, node=node))
    assert api.ids(node) == []


async def test_no_stanza_over_the_limit_is_sent(client, node):
    await client.iq("set", pubsub("create", node=node))
    await client.iq("set", pubsub("subscribe", node=node, jid=client.jid))
    for name, size in [("small", 9000), ("other", 9000), ("large", 9900)]:
        await client.iq(*publish(node, tag("a", "x" * size, xmlns="urn:a"), id=name))
        item = (await client.expect(f".//{{*}}item[@id='{name}']")).find(".//{*}item")
        assert len(item) == (name != "large")
    page = await client.iq("get", pubsub("items", node=node))
    assert len(page.findall(".//{urn:a}a")) == 1
    assert page.findtext(".//{*}set/{*}count") == "3"
    with refused("not-acceptable", "payload-too-big") as caught:
        await client.iq(*publish(node, tag("a", "x" * 10_000, xmlns="urn:a")))
    assert "10000" in caught.value.text


async def test_an_incoming_stanza(client):
    def ping(size):
        return client.iq("get", tag("ping", " " * size, xmlns="urn:xmpp:ping"))

    # The envelope, to which the server adds, takes less than 300 bytes.
    await ping(2 * MIB - 300)
    with refused("not-acceptable") as caught:
        await ping(2 * MIB)
    assert str(2 * MIB) in caught.value.text


async def test_the_oldest_upload_is_evicted(client, node):
    def chunk(name, offset):
        return client.iq(
            "set", tag("upload", "AAAA", xmlns=CTXSTORE, id=name, node=node, offset=offset)
        )

    for name in names(8):
        await chunk(name, 0)
    for name in names(8):
        await chunk(name, 3)
    await chunk("ninth", 0)
    with refused("item-not-found"):
        await chunk("n0", 6)
    await chunk("n1", 6)


async def test_content_is_refused_by_its_announced_size(client, node):
    def announce(size):
        start = tag("upload", xmlns=CTXSTORE, id="u", node=node, offset=0, size=size)
        return client.iq("set", start)

    await announce(256 * MIB)
    with refused("not-acceptable", "payload-too-big") as caught:
        await announce(256 * MIB + 1)
    assert str(256 * MIB) in caught.value.text


async def test_waits_for_fresh_values(client, api, node):
    api.create(node)
    api.put(f"entries/{node}", {"nodes": [node], "on_demand": True})
    fresh = query("fresh", f'{{"nodes": ["{node}"], "timeout": 60}}')
    waits = [client.request("get", fresh) for _ in range(65)]
    done, _ = await asyncio.wait(waits, timeout=TIMEOUT / 2, return_when=asyncio.FIRST_COMPLETED)
    [error] = [StanzaError(wait.result()) for wait in done]
    assert error.condition == "resource-constraint" and "64" in error.text


async def test_the_receipts_of_a_publish_must_fit_in_a_stanza(client, api, node):
    item = tag("item", entry(tag("text", "1"), **{"content-type": "text/plain"}))
    stored = 0
    with refused("not-acceptable", "payload-too-big") as caught:
        for count in range(50, 70):
            reply = await client.iq("set", pubsub("publish", item * count, node=node))
            assert len(reply.findall(".//{*}receipt")) == count
            stored += count
    assert "receipts" in caught.value.text
    assert 0 < stored == api.get(f"nodes/{node}")["stats"]["items"]
