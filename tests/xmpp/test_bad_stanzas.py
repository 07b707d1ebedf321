"""Every request gets exactly one reply, replies get none, and nothing ends the link."""

import asyncio
import random
from xml.etree.ElementTree import fromstring, tostring

import pytest

from tests.harness import TIMEOUT, StanzaError
from tests.harness.stanzas import (
    DISCO_ITEMS,
    OWNER,
    PING,
    PUBSUB,
    binary,
    entry,
    item_attr,
    pubsub_form,
    refused,
    rsm,
    tag,
)
from tests.xmpp.node import heard, messages


@pytest.fixture(autouse=True)
def link_stays_up(service):
    def attachments():
        log = service.server.log
        return log.count("component successfully authenticated") + log.count("Accepted external")

    before = attachments()
    yield
    assert service.is_ready()
    assert 0 < before == attachments()


def pubsub(body, namespace=PUBSUB):
    return tag("pubsub", body, xmlns=namespace)


def nested(depth):
    return "<a xmlns='urn:a'>" + "<a>" * depth + "</a>" * (depth + 1)


async def test_malformed_requests_are_refused(plain, alice):
    await plain.create()
    item = tag("item", plain.payload("x"))
    for kind, payload in [
        ("set", pubsub("")),
        ("set", pubsub("<frobnicate/>")),
        ("set", pubsub("<frobnicate/>", OWNER)),
        ("get", pubsub(tag("publish", item, node=plain.name))),
        ("get", pubsub(tag("delete", node=plain.name), OWNER)),
        ("set", pubsub(tag("items", node=plain.name))),
        ("set", pubsub(tag("publish", item, node=plain.name) * 2)),
        ("set", pubsub(tag("publish", item, node=""))),
        ("set", pubsub(tag("configure", node=plain.name), OWNER)),
    ]:
        with refused("bad-request"):
            await alice.iq(kind, payload)
    assert await plain.ids() == []


async def test_unknown_requests_and_addresses_are_unavailable(alice):
    with refused("service-unavailable"):
        await alice.iq("get", "<query xmlns='urn:example:unknown'/>")
    with refused("service-unavailable"):
        await alice.iq("set", pubsub("<create/>"), to=f"nobody@{alice.service}")


async def test_results_and_errors_get_no_reply(alice):
    condition = "<gone xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/>"
    error = tag("error", condition, type="cancel")
    for body in ("", pubsub("<create/>"), nested(200)):
        alice.send(tag("iq", body, type="result", id="stray", to=alice.service))
        for name in ("iq", "message", "presence"):
            alice.send(tag(name, body + error, type="error", id="stray", to=alice.service))
    assert await messages(alice) == []


async def test_deep_nesting_is_refused(leaf, service):
    # ejabberd 23.01 itself exits on thousands of levels, so only Prosody carries that many.
    depth = 5000 if service.server.name == "prosody" else 100
    await leaf.create()
    with refused("bad-request"):
        await leaf.publish(payload=nested(depth))
    assert await leaf.ids() == []


async def test_overlong_names_are_refused(leaf):
    long = "n" * 100_000
    with refused("bad-request"):
        await leaf.named(long).create()
    await leaf.create()
    with refused("bad-request"):
        await leaf.publish(long)


async def test_a_request_that_grows_in_transit_harms_nobody(plain, bob):
    """Servers escape quotes, so this reaches the store at six times the size it was sent."""
    await plain.create()
    await plain.by(bob).subscribe()
    with refused("not-acceptable", "payload-too-big"):
        await plain.publish("large", payload=tag("a", "'" * 250_000, xmlns="urn:a"))
    await plain.publish("small")
    assert await heard(bob) == ["small"]


async def test_a_huge_stanza_id_harms_nobody(alice):
    alice.send(tag("iq", PING, type="get", id="i" * 20_000, to=alice.service))
    reply = await alice.expect()
    assert reply.get("id") == "i" * 20_000
    alice.send(f"""<iq type="get" id="{"'" * 200_000}" to="{alice.service}">{PING}</iq>""")
    await alice.iq("get", PING)


def damage(xml, chance):
    root = fromstring(xml)
    for _ in range(chance.randint(1, 3)):
        element = chance.choice(list(root.iter()))
        junk = chance.choice(["", " ", "-1", "0", "9" * 40, "1e999", "NaN", "/", "a@b@c", "🌡"])
        action = chance.randrange(4)
        if action == 0 and element.attrib:
            element.set(chance.choice(sorted(element.attrib)), junk)
        elif action == 1 and element.attrib:
            del element.attrib[chance.choice(sorted(element.attrib))]
        elif action == 2 and len(element):
            child = chance.choice(list(element))
            chance.choice([element.remove, element.append])(child)
        else:
            element.text = junk
    return tostring(root, encoding="unicode")


async def test_damaged_requests_get_exactly_one_reply_each(alice, node):
    config = pubsub_form("node_config", {"content_type": "image/png", "max_items": 5})
    options = pubsub_form("subscribe_options", {"deliver": False, "subscription_depth": 1})
    item = tag("item", entry(item_attr(k="1"), binary(b"x"), time="2020-01-01T00:00:00Z"), id="a")
    member = tag("affiliation", jid="bob@localhost", affiliation="member")
    requests = [
        ("set", pubsub(tag("create", node=node) + tag("configure", config))),
        ("set", pubsub(tag("publish", item, node=node))),
        ("set", pubsub(tag("subscribe", node=node, jid=alice.bare) + tag("options", options))),
        ("set", pubsub(tag("retract", tag("item", id="a"), node=node, notify="1"))),
        ("get", pubsub(tag("items", node=node, max_items=2) + rsm(max=1, index=1))),
        ("set", pubsub(tag("configure", config, node=node), OWNER)),
        ("set", pubsub(tag("affiliations", member, node=node), OWNER)),
        ("get", tag("query", rsm(max=1, before="a"), xmlns=DISCO_ITEMS, node=node)),
    ]
    await alice.iq(*requests[0])
    chance = random.Random(60)
    sent = [(kind, damage(xml, chance)) for kind, xml in chance.choices(requests, k=400)]
    pending = [alice.request(kind, xml) for kind, xml in sent]
    replies = await asyncio.wait_for(asyncio.gather(*pending), TIMEOUT)
    for request, reply in zip(sent, replies, strict=True):
        if reply.get("type") == "error":
            error = StanzaError(reply)
            assert error.text and error.condition != "internal-server-error", (request, error)
    assert [x for x in await messages(alice) if x.tag == "{jabber:client}iq"] == []
