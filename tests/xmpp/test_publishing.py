"""XEP-0060 sections 6.5 and 7: publishing, retrieving and retracting items."""

import pytest

from tests.harness.stanzas import refused, same_xml, tag, text_of, unsupported
from tests.xmpp.node import events, heard, messages

AWKWARD_TEXT = "<b>&amp; \"so\" 'on' ]]> Grüße 温度 🌡\n\ttabbed  "


async def test_items_are_retrieved_whole_by_id_or_by_recency(leaf, bob):
    await leaf.create()
    reader = leaf.by(bob)
    assert await reader.ids() == []
    await leaf.publish_all("cab")
    assert await reader.ids() == ["c", "a", "b"]
    assert sorted(await reader.ids("b", "missing", "c")) == ["b", "c"]
    assert await reader.ids("missing") == []
    assert sorted(await reader.ids(max_items=2)) == ["a", "b"]
    assert len(await reader.ids(max_items=99)) == 3


async def test_retrieval_errors(leaf):
    with refused("item-not-found"):
        await leaf.items()
    await leaf.create()
    for amount in ("-2", "many"):
        with refused("bad-request"):
            await leaf.items(max_items=amount)


async def test_text_stays_text_in_names_ids_and_payloads(leaf, bob):
    leaf = await leaf.named(f"{leaf.name} <&>'\"%_\\ é温").create()
    item_id = "<id> & 'quotes' \"%_\" 🌡"
    await leaf.by(bob).subscribe()
    await leaf.publish(item_id, AWKWARD_TEXT)
    [message] = await messages(bob)
    assert message.find(".//{*}items").get("node") == leaf.name
    for item in (message.find(".//{*}item"), await leaf.item(item_id)):
        assert (item.get("id"), text_of(item)) == (item_id, AWKWARD_TEXT)


@pytest.mark.parametrize(
    "payload",
    [
        "<a xmlns='urn:a' k='&lt;&quot;'>one<b xmlns='urn:b'>two</b>three<c/></a>",
        "<a xmlns='urn:a' xmlns:p='urn:p' p:k='1'><b xmlns:p='urn:q' p:k='2'/></a>",
        "<a xmlns='urn:a' xml:lang='de'><b xml:lang='fr'/></a>",
        "<a xmlns='urn:a'><message xmlns='jabber:client'><body>inner</body></message></a>",
        f"<a xmlns='urn:a' long='{'x' * 20_000}'/>",
    ],
    ids=["mixed", "prefixes", "language", "stanza", "long-attribute"],
)
async def test_any_xml_comes_back_as_it_went_in(plain, payload):
    await plain.create()
    await plain.publish("a", payload=payload)
    [stored] = await plain.item("a")
    assert same_xml(stored, payload)


async def test_generated_ids_are_unique_and_pipelined_publishes_keep_their_order(leaf, bob):
    await leaf.create()
    await leaf.by(bob).subscribe()
    ids = await leaf.publish_all([None] * 60)
    assert len(set(ids)) == 60
    assert await leaf.ids() == ids
    assert await heard(bob) == ids


async def test_publishing_an_id_again_replaces_the_item_and_makes_it_newest(leaf, bob):
    await leaf.create()
    await leaf.by(bob).subscribe()
    await leaf.publish_all("ab", "old")
    await leaf.publish("a", "new")
    assert [(x.get("id"), text_of(x)) for x in await leaf.items()] == [("b", "old"), ("a", "new")]
    assert await heard(bob) == ["a", "b", "a"]


async def test_the_publisher_cannot_be_forged(leaf, alice, bob):
    await leaf.create()
    await leaf.by(bob).subscribe()
    forged = tag("item", leaf.payload("x"), id="a", publisher="admin@localhost")
    await leaf.ask("set", "publish", forged)
    [message] = await messages(bob)
    for item in (message.find(".//{*}item"), await leaf.item("a")):
        assert item.get("publisher") in (alice.bare, alice.jid)


async def test_publish_errors(leaf, bob):
    await leaf.create()
    with refused("forbidden"):
        await leaf.by(bob).publish()
    with refused("bad-request", "nodeid-required"):
        await leaf.named(None).publish()
    with refused("bad-request", "item-required"):
        await leaf.ask("set", "publish")
    with refused("bad-request", "payload-required"):
        await leaf.publish(payload="")
    with refused("bad-request", "invalid-payload"):
        await leaf.publish(payload=leaf.payload("one") + leaf.payload("two"))
    with refused("bad-request"):
        await leaf.ask("set", "publish", "<item><note xmlns='urn:example:note'/></item>" * 2)
    assert await leaf.ids() == []


async def test_max_payload_size(leaf):
    await leaf.create(max_payload_size=500)
    await leaf.publish("small", "x" * 100)
    with refused("not-acceptable", "payload-too-big"):
        await leaf.publish("large", "x" * 501)
    assert await leaf.ids() == ["small"]


async def test_publishing_creates_a_missing_node_with_the_options(plain, alice, bob):
    await plain.publish("a", access_model="whitelist", max_items=7)
    config = await plain.config()
    assert (config["access_model"], config["max_items"]) == ("whitelist", "7")
    assert await plain.affiliations() == {alice.bare: "owner"}
    assert await plain.ids() == ["a"]
    with refused("not-allowed", "closed-node"):
        await plain.by(bob).items()


async def test_a_refused_publish_creates_no_node(plain):
    with refused("not-acceptable", "payload-too-big"):
        await plain.publish("a", "x" * 200, max_payload_size=100)
    with refused("not-acceptable"):
        await plain.publish("a", access_model="nonsense")
    with refused("item-not-found"):
        await plain.info()


PRECONDITIONS = {
    "access_model": ("whitelist", "open"),
    "deliver_payloads": ("true", "0"),
    "item_expire": (3600, 60),
    "max_items": (5, "max"),
    "notification_type": ("normal", "headline"),
    "notify_retract": ("1", "false"),
    "persist_items": ("1", "0"),
    "publish_model": ("open", "publishers"),
    "send_last_published_item": ("on_sub", "never"),
    "title": ("Hall", "Kitchen"),
}


async def test_every_publish_option_is_a_precondition(leaf):
    config = {name: met for name, (met, _) in PRECONDITIONS.items()}
    await leaf.create(**config)
    for name, (_, unmet) in PRECONDITIONS.items():
        with refused("conflict", "precondition-not-met"):
            await leaf.publish("refused", **{name: unmet})
    with refused("conflict", "precondition-not-met"):
        await leaf.publish("refused", no_such_field=1)
    await leaf.publish("met", **config | {"deliver_payloads": "1", "notify_retract": "true"})
    assert await leaf.ids() == ["met"]


async def test_a_retraction_is_announced_on_request_or_by_configuration(leaf, bob):
    await leaf.create(notify_retract=False)
    await leaf.publish_all("abcd")
    await leaf.by(bob).subscribe()
    await leaf.retract("a")
    await leaf.retract("b", notify="true")
    await leaf.configure(notify_retract=True)
    await leaf.retract("c")
    assert await events(bob) == [("retract", leaf.name, "b"), ("retract", leaf.name, "c")]
    assert await leaf.ids() == ["d"]


async def test_retract_errors(leaf, bob):
    with refused("item-not-found"):
        await leaf.retract("a")
    await leaf.create()
    await leaf.publish("a")
    with refused("item-not-found"):
        await leaf.retract("missing")
    with refused("forbidden"):
        await leaf.by(bob).retract("a")
    with refused("bad-request", "nodeid-required"):
        await leaf.named(None).retract("a")
    with refused("bad-request", "item-required"):
        await leaf.retract(None)
    with refused("bad-request", "item-required"):
        await leaf.ask("set", "retract")
    assert await leaf.ids() == ["a"]


async def test_a_transient_node_delivers_but_keeps_nothing(leaf, bob):
    await leaf.create(persist_items=False)
    await leaf.by(bob).subscribe()
    await leaf.publish("a", "fleeting")
    [message] = await messages(bob)
    assert text_of(message.find(".//{*}item")) == "fleeting"
    for request in (leaf.items, leaf.purge, lambda: leaf.retract("a")):
        with unsupported("persistent-items"):
            await request()


async def test_a_notification_only_node_keeps_payloads_for_retrieval(leaf, bob):
    await leaf.create(deliver_payloads=False)
    await leaf.by(bob).subscribe()
    await leaf.publish("a", "kept")
    [message] = await messages(bob)
    item = message.find(".//{*}item")
    assert (item.get("id"), len(item)) == ("a", 0)
    assert text_of(await leaf.by(bob).item("a")) == "kept"


async def test_a_transient_notification_only_node_takes_no_item(plain, bob):
    await plain.create(persist_items=False, deliver_payloads=False)
    await plain.by(bob).subscribe()
    with refused("bad-request", "item-forbidden"):
        await plain.publish("a")
    await plain.ask("set", "publish")
    [message] = await messages(bob)
    items = message.find("{*}event/{*}items")
    assert (items.get("node"), len(items)) == (plain.name, 0)


async def test_notifications_can_be_turned_off(leaf, bob):
    await leaf.create(deliver_notifications=False)
    await leaf.by(bob).subscribe()
    await leaf.publish("a")
    assert await heard(bob) == []
    assert await leaf.ids() == ["a"]


@pytest.mark.parametrize("kind", ["normal", "headline"])
async def test_notification_type(plain, bob, kind):
    await plain.create(notification_type=kind)
    await plain.by(bob).subscribe()
    await plain.publish_all("ab")
    first, second = await messages(bob)
    assert first.get("type", "normal") == kind
    assert first.get("id") != second.get("id")
