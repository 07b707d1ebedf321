"""What goes in through one frontend comes out of the other, under the same rules."""

import pytest

from tests.harness.stanzas import binary, content_of, entry, fields, item_attr
from tests.http.api import JPEG, Api, refused
from tests.xmpp.node import Node


@pytest.fixture
def api(service, alice):
    return Api.of(service, alice.bare)


async def test_xmpp_subscribers_get_http_publishes(api, bob, node):
    api.create(node, content_type="image/jpeg")
    await Node(bob, node).subscribe()
    api.publish(node, JPEG, id="photo", query={"attr.reason": "motion"})
    event = await bob.expect(".//{*}item[@id='photo']")
    assert fields(event)["reason"] == "motion"
    assert content_of(await Node(bob, f"{node}-cont").item("photo")) == JPEG


async def test_http_streams_get_xmpp_publishes(api, alice, node):
    camera = await Node(alice, node).create(content_type="image/jpeg")
    with api.events(node) as stream:
        await camera.publish("photo", payload=entry(item_attr(reason="motion"), binary(JPEG)))
        item = stream.next("item").data
    assert (item["publisher"], item["attributes"]) == (alice.bare, {"reason": "motion"})
    assert api.content(node, id="photo").content == JPEG


async def test_a_plain_node_carries_xml_both_ways(api, alice, node):
    notes = await Node(alice, node).create()
    await notes.publish("xmpp", "from XMPP")
    api.publish(node, "<note xmlns='urn:example:note'>from HTTP</note>", id="http")
    assert (await notes.item("http")).findtext("{urn:example:note}note") == "from HTTP"
    assert ">from XMPP</note>" in api.content(node, id="xmpp").text
    for bad in ("not XML", "<a xmlns='urn:x'>" * 65 + "</a>" * 65):
        with refused("invalid"):
            api.publish(node, bad, "application/xml")


async def test_a_subscription_made_over_http_delivers_over_xmpp(api, alice, node):
    api.create(node)
    api.post(f"subscriptions/{node}", {"jid": alice.jid, "options": {"where": "value > 1"}})
    api.publish_ids(node, "12")
    assert (await alice.expect(".//{*}item")).find(".//{*}item").get("id") == "2"


async def test_text_that_xml_cannot_carry_never_harms_the_link(api, bob, node):
    odd = "a\x00\x01\x1b\uffff]]><&"
    api.create(node, content_type="text/plain", title=odd, attributes={"note": odd})
    reader = Node(bob, node)
    await reader.subscribe()
    api.publish(node, odd, id="odd", query={"attr.note": odd, "location.room": odd})
    assert content_of(await bob.expect(".//{*}item[@id='odd']")) == odd.encode()
    assert await reader.ids() == ["odd"]
    assert await reader.features()
    [item] = api.items(node)
    assert (item["content"], item["attributes"]["note"], item["location"]["room"]) == (odd,) * 3


async def test_a_large_batch_reaches_streams_and_subscribers_item_by_item(api, bob, node):
    leaves = [f"{node}/a", f"{node}/b"]
    for leaf in leaves:
        api.publish(leaf, '{"n": -1}', id="first")
    await Node(bob, leaves[0]).subscribe()
    lines = [
        {"node": leaves[n % 2], "id": f"r{n}", "time": "2026-03-10T13:00:00Z", "content": {"n": n}}
        for n in range(200)
    ]
    with api.events(node, where="n >= 10") as stream:
        api.batch(node, lines)
        heard = [stream.next("item").data for _ in lines[10:]]
    assert [(item["node"], item["content"]) for item in heard] == [
        (line["node"], line["content"]) for line in lines[10:]
    ]
    events = [await bob.expect(".//{*}item[@id!='first']") for _ in lines[::2]]
    assert [fields(event)["n"] for event in events] == [str(n) for n in range(0, 200, 2)]
