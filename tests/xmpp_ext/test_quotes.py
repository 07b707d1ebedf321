"""Servers write each quote as six bytes, and a stanza must fit even so."""

from xml.etree.ElementTree import tostring

from tests.xmpp.node import Node


async def test_pages_and_events_fit_as_the_server_writes_them(alice, node):
    leaf = await Node(alice, node).create()
    ids = await leaf.publish_all([str(n) for n in range(30)], "\"'" * 2000)
    found = []
    while len(found) < len(ids):
        page = await leaf.page(**{"after": found[-1]} if found else {})
        quotes = sum(len(note.text) for note in page.reply.iter("{urn:example:note}note"))
        assert page.names
        assert len(tostring(page.reply)) + 5 * quotes < 256 * 1024
        found += page.names
    assert found == ids

    await leaf.subscribe()
    await leaf.publish("large", '"' * 50_000)
    event = await alice.expect(".//{*}item[@id='large']")
    assert event.find(".//{urn:example:note}note") is None
