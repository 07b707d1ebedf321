"""What only the server's side of the link can show. A small stand-in acts as the server."""

import asyncio
import contextlib
from xml.etree.ElementTree import XMLPullParser

import pytest

from tests.harness import SECRET, TIMEOUT, Prosody, free_port, wait_until
from tests.harness.stanzas import PING, PUBSUB, tag
from tests.xmpp.node import Node, eventually

DOMAIN = "context.localhost"


class Link:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.parser = XMLPullParser(["end"])

    def send(self, payload, sender="alice@localhost/a", stanza_id="1", kind="set"):
        addresses = {"from": sender, "to": DOMAIN}
        self.writer.write(tag("iq", payload, type=kind, id=stanza_id, **addresses).encode())

    async def receive(self, name="iq"):
        while True:
            for _, element in self.parser.read_events():
                is_keepalive = element.get("from", "").startswith("link-")
                if element.tag == f"{{jabber:component:accept}}{name}" and not is_keepalive:
                    return element
            received = await asyncio.wait_for(self.reader.read(1 << 16), TIMEOUT)
            assert received, "the store has closed the link"
            self.parser.feed(received)


@pytest.fixture
async def link(new_store):
    connections, port = asyncio.Queue(), free_port()
    server = await asyncio.start_server(lambda *ends: connections.put(ends), "127.0.0.1", port)
    store = new_store(start=False)
    store.xmpp_address, store.domain, store.secret = f"127.0.0.1:{port}", DOMAIN, SECRET
    store.start(wait=False)
    link = Link(*await asyncio.wait_for(connections.get(), TIMEOUT))
    link.writer.write(
        b"<stream:stream xmlns='jabber:component:accept'"
        b" xmlns:stream='http://etherx.jabber.org/streams' id='1'>"
    )
    await link.receive("handshake")
    link.writer.write(b"<handshake/>")
    yield link
    link.writer.close()
    server.close()
    with contextlib.suppress(ConnectionError):
        await link.writer.wait_closed()


def condition(reply):
    return (
        reply.find("{*}error/*").tag.rpartition("}")[2] if len(reply.findall("{*}error")) else None
    )


def publish(payload="<a xmlns='urn:a'/>", node="n"):
    return tag("pubsub", tag("publish", tag("item", payload), node=node), xmlns=PUBSUB)


async def test_a_stanza_that_cannot_be_parsed_fails_alone(link):
    for payload, expected in [
        ("<lost:prefix/>", "bad-request"),
        ("<a>\x01</a>", "bad-request"),
        ("<a>" * 50_000 + "</a>" * 50_000, "bad-request"),
        (tag("a", "x" * 3_000_000), "not-acceptable"),
        ("<a xmlns='urn:a'><![CDATA[</iq>]]></a>", None),
    ]:
        link.send(publish(payload))
        reply = await link.receive()
        assert condition(reply) == expected
        assert expected is None or reply.find("{*}error").get("by") == f"{DOMAIN}/ctxstore"


async def test_xml_that_would_swell_in_memory_is_refused_with_its_limit(link):
    long = "urn:" + "x" * 100_000
    for payload, reason in [
        (tag("a", "<b/>" * 25_000, xmlns=long), "namespace"),
        (tag("a", "<b p:c=''/>" * 10_000, **{"xmlns:p": long}), "namespace"),
        (tag("a", "<b/>" * 50_000, xmlns="urn:a"), "50000 elements"),
        ("<a>" * 65 + "</a>" * 65, "64 levels"),
    ]:
        link.send(publish(payload))
        assert reason in (await link.receive()).findtext("{*}error/{*}text")
    link.send(publish("<a>" * 64 + "</a>" * 64))
    assert condition(await link.receive()) is None


async def test_thousands_of_requests_in_flight_are_answered_in_order(link):
    for number in range(3000):
        link.send(publish(), stanza_id=number)
    link.send(PING, stanza_id=3000, kind="get")
    replies = [await link.receive() for _ in range(3001)]
    assert [(x.get("id"), condition(x)) for x in replies] == [(str(n), None) for n in range(3001)]


async def test_a_flooding_account_is_refused_while_others_are_served(link):
    """The flooder asks for more than the link takes, so its further requests pile up."""

    def flood(payload, times, kind="get"):
        for _ in range(times):
            link.send(payload, "flood@localhost/f", "flood", kind)

    flood(publish(tag("a", "x" * 200_000, xmlns="urn:a")), 1, "set")
    flood(tag("pubsub", tag("items", node="n"), xmlns=PUBSUB), 200)
    flood(PING + " " * 200_000, 150)
    link.send(publish(node="other"), stanza_id="alice")
    await link.writer.drain()
    answers = []
    while (reply := await link.receive()).get("id") != "alice":
        answers.append(condition(reply))
    assert condition(reply) is None
    assert set(answers) == {None, "resource-constraint"}
    assert answers.count(None) < 200


async def test_a_standby_names_the_taken_domain_and_takes_it_over(new_store, postgres, connect):
    with Prosody(edit=lambda text: text.replace("kick_old", "kick_new")) as server:
        first = new_store(server, postgres.create_database())
        second = new_store(server, first.database, start=False)
        second.domain = first.domain
        second.start(wait=False).wait_for_log("already connected")
        alice = await connect(first)
        node = await Node(alice, "kept").create()
        await node.publish("before")
        first.kill()
        wait_until(second.is_ready, "the standby's link")
        await node.publish("after")
        assert await node.ids() == ["before", "after"]
        await alice.close()


async def test_who_left_while_the_store_was_away_is_found_out(xmpp_store, connect):
    alice, bob, carol = [await connect(xmpp_store) for _ in range(3)]
    node = await Node(alice, "temporary").create(tempsub=True)
    for client in (bob, carol):
        client.send(tag("presence", to=client.service))
        await node.by(client).subscribe(client.jid)
    await asyncio.to_thread(xmpp_store.stop)
    await bob.close()
    await asyncio.to_thread(xmpp_store.start)
    await eventually(node.subscribers, {carol.jid: "subscribed"})
