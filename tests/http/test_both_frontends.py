"""What goes in through one frontend comes out of the other, under the same rules."""

import pytest

from tests.harness import OTHER_DOMAIN, StanzaError
from tests.harness.stanzas import DISCO_ITEMS, binary, content_of, entry, fields, item_attr, tag
from tests.http.api import JPEG, Api, Refused, refused
from tests.xmpp.node import Node
from tests.xmpp_ext.extensions import ask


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


READERS = {"admin", "owner", "publisher", "member"}
WRITERS = {"admin", "owner", "publisher", "publish-only"}
MANAGERS = {"admin", "owner"}
AFFILIATIONS = ["owner", "publisher", "publish-only", "member", "none", "outcast"]


def over_http(api, node, guest):
    def listen():
        with api.events(node):
            pass

    return {
        "retrieve": lambda: api.items(node, id="kept"),
        "list": lambda: api.items(node),
        "content": lambda: api.content(node),
        "series": lambda: api.get(f"series/{node}"),
        "causes": lambda: api.get(f"causes/{node}", id="kept"),
        "export": lambda: api.send("GET", f"batch/{node}"),
        "listen": listen,
        "consume": lambda: api.put("entries/walk", {"nodes": [node], "role": "consumer"}),
        "produce": lambda: api.put("entries/walk", {"nodes": [node]}),
        "subscribe": lambda: api.post(f"subscriptions/{node}"),
        "publish": lambda: api.publish(node, id="own"),
        "batch": lambda: api.publish_ids(node, "b"),
        "create inside": lambda: api.create(f"{node}-sibling"),
        "retract own": lambda: api.delete(f"items/{node}", id="own"),
        "retract": lambda: api.delete(f"items/{node}", id="kept"),
        "configure": lambda: api.patch(f"nodes/{node}", {"title": "x"}),
        "affiliations": lambda: api.get(f"affiliations/{node}"),
        "affiliate": lambda: api.patch(f"affiliations/{node}", {guest.bare: "member"}),
        "subscribers": lambda: api.get(f"subscribers/{node}"),
        "add subscriber": lambda: api.patch(
            f"subscribers/{node}", {"jid": guest.bare, "state": "subscribed"}
        ),
        "purge": lambda: api.delete(f"items/{node}", all=True),
        "delete": lambda: api.delete(f"nodes/{node}"),
    }


def over_xmpp(node, guest):
    def query(request, **attributes):
        return lambda: ask(node.client, "get", request, node=node.name, **attributes)

    def register(role):
        listing = {"nodes": [node.name], "role": role}
        return lambda: ask(node.client, "set", "register", listing, name="walk")

    def standard(kind, namespace):
        return lambda: node.client.iq(kind, tag("query", xmlns=namespace, node=node.name))

    return {
        "get": query("get", id="kept"),
        "search": query("search"),
        "series": query("series"),
        "causes": query("lineage", id="kept"),
        "download": query("download", id="kept", offset=0),
        "archive": standard("set", "urn:xmpp:mam:2"),
        "discover": standard("get", DISCO_ITEMS),
        "consume": register("consumer"),
        "produce": register("producer"),
        "retrieve": lambda: node.items("kept"),
        "list": node.items,
        "content": node.named(f"{node.name}-cont").items,
        "subscribe": node.subscribe,
        "publish": lambda: node.publish("own"),
        "create inside": node.named(f"{node.name}-sibling").create,
        "retract own": lambda: node.retract("own"),
        "retract": lambda: node.retract("kept"),
        "configure": lambda: node.configure(title="x"),
        "affiliations": node.affiliations,
        "affiliate": lambda: node.affiliate(guest, "member"),
        "subscribers": node.subscribers,
        "add subscriber": lambda: node.set_subscription(guest, "subscribed"),
        "purge": node.purge,
        "delete": node.delete,
    }


def may(role, operation, access_model):
    readers = READERS | ({"none"} if access_model == "open" else set())
    allowed = {
        "retrieve list content series causes export listen subscribe": readers,
        "get search download archive discover consume": readers,
        "publish batch create_inside retract_own produce": WRITERS,
        "retract": WRITERS - {"publish-only"},
        "configure affiliations affiliate subscribers add_subscriber purge delete": MANAGERS,
    }
    word = operation.replace(" ", "_")
    return next(role in roles for names, roles in allowed.items() if word in names.split())


def refusal_condition(role, operation, access_model):
    """XEP-0060 has `not-allowed` for a reader whom only the whitelist keeps out."""
    only_the_whitelist = access_model == "whitelist" and may(role, operation, "open")
    return "not-allowed" if only_the_whitelist else "forbidden"


async def is_allowed(attempt, condition):
    try:
        if hasattr(outcome := attempt(), "__await__"):
            await outcome
    except Refused as refusal:
        assert refusal.problem["code"] == "forbidden", refusal
        return False
    except StanzaError as error:
        assert error.condition == condition, error
        return False
    return True


@pytest.mark.parametrize("role", [*AFFILIATIONS, "stranger", "admin"])
async def test_every_operation_against_every_role(service, api, bob, connect, unique, role):
    accounts = {"admin": "admin", "stranger": f"{unique('stranger')}@{OTHER_DOMAIN}"}
    client = await connect(service, accounts.get(role))
    actor, wrong = Api.of(service, client.bare), []
    for access_model in ("open", "whitelist"):
        for frontend in ("http", "xmpp"):
            # The affiliation is inherited, as it is for most nodes.
            collection = unique("ward")
            leaf = f"{collection}/bed"
            api.publish(leaf, id="kept", query={"require.access_model": access_model})
            if role in AFFILIATIONS:
                api.affiliate(collection, actor, role)
            operations = over_xmpp(Node(client, leaf, typed=True), bob)
            if frontend == "http":
                operations = over_http(actor, leaf, bob)
            for operation, attempt in operations.items():
                condition = refusal_condition(role, operation, access_model)
                if await is_allowed(attempt, condition) != may(role, operation, access_model):
                    wrong.append((frontend, access_model, operation))
    assert wrong == []
