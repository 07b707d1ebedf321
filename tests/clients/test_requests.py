"""What Smack, Movim and Libervia send, as their sources have it."""

import pytest

from tests.harness.stanzas import PUBSUB, Page, fields, form, refused, rsm, tag
from tests.xmpp.node import Node

NEWEST_FIRST = form(f"{PUBSUB}#node_config", {"{urn:ctxstore:0}newest-first": True})


@pytest.fixture
def database_kind():
    """None of this depends on the database or the server."""
    return "sqlite"


@pytest.fixture
def leaf(alice, node):
    return Node(alice, node)


async def test_smack_finds_a_node_that_it_must_ask_to_join(leaf, bob):
    await leaf.create_collection()
    club = await leaf.child("club").create(access_model="authorize", title="Secret", type="urn:a")
    closed = await leaf.child("closed").create(access_model="whitelist")
    ward = await leaf.child("ward").create_collection(private=True, access_model="authorize")
    bed = await ward.child("bed").create()

    info = await club.by(bob).info()
    assert info.find("{*}identity").attrib == {"category": "pubsub", "type": "leaf"}
    assert info.find("{*}x") is None
    listed = (await leaf.by(bob).discover()).reply.findall(".//{*}item")
    assert [item.attrib for item in listed] == [{"jid": bob.service, "node": club.name}]
    namespace = "urn:xmpp:pubsub-filter:0"
    by_type = tag("filter", form(namespace, {"included-types": "urn:a"}), xmlns=namespace)
    assert (await leaf.by(bob).discover(by_type)).names == []
    for node, error in [(closed, "not-allowed"), (ward, "not-authorized"), (bed, "item-not-found")]:
        with refused(error):
            await node.by(bob).info()

    assert (await club.by(bob).subscribe())["subscription"] == "pending"
    await club.set_subscription(bob, "subscribed")
    assert fields(await club.by(bob).info())["title"] == "Secret"


#: The fields that XEP-0060 and XEP-0248 register as something other than `text-single`.
FIELD_TYPES = {
    "boolean": "allow deliver deliver_notifications deliver_payloads include_body notify_config"
    " notify_delete notify_retract notify_sub persist_items presence_based_delivery purge_offline"
    " subscribe tempsub",
    "jid-multi": "contact owner publisher",
    "jid-single": "creator subscriber_jid",
    "list-multi": "roster_groups_allowed show-values",
    "list-single": "access_model itemreply language node_type notification_type publish_model"
    " publish_node_full send_last_published_item subscription_depth subscription_type",
    "text-multi": "children collection",
    # As in the specification's example: an owner must not edit it.
    "hidden": "subid",
}


async def test_every_field_of_every_form_has_its_registered_type(leaf, alice, bob):
    await leaf.create_collection(language="tlh")
    child = await leaf.child("a").create(access_model="authorize", language="en", title="A")
    await leaf.subscribe(subscription_depth=3)
    await child.by(bob).subscribe()
    replies = [
        await alice.expect(".//{*}field[@var='pubsub#allow']"),
        await leaf.ask("get", "options", jid=alice.bare),
        await leaf.ask("get", "default"),
        await Node(alice).ask_as_owner("get", "default"),
        *[await node.ask_as_owner("get", "configure") for node in (leaf, child)],
        *[await node.info() for node in (leaf, child)],
    ]
    registered = {name: kind for kind, names in FIELD_TYPES.items() for name in names.split()}
    for reply in replies:
        [found] = reply.iter("{jabber:x:data}x")
        standard = [field for field in found if field.get("var", "").startswith("pubsub#")]
        assert standard
        for field in standard:
            name, kind = field.get("var").removeprefix("pubsub#"), field.get("type")
            assert (name, kind) == (name, registered.get(name, "text-single"))
            if kind.startswith("list-") and found.get("type") == "form":
                options = {value.text for value in field.findall("{*}option/{*}value")}
                assert {value.text for value in field.findall("{*}value")} <= options


@pytest.mark.parametrize(
    "option", [{"access_model": "presence"}, {"purge_offline": True}, {"max_items": "many"}]
)
async def test_movim_learns_that_its_options_are_not_met(leaf, bob, option):
    await leaf.create()
    with refused("conflict", "precondition-not-met"):
        await leaf.publish("avatar", **option)
    with refused("forbidden"):
        await leaf.by(bob).publish("avatar", **option)
    assert await leaf.ids() == []


async def posts(leaf, **cursor):
    """A page of three as Movim shows it."""
    if cursor:
        request = rsm(**cursor, max=3) + tag("items", node=leaf.name)
    else:
        request = tag("items", node=leaf.name, max_items=3)
    reply = await leaf.client.iq("get", tag("pubsub", request, xmlns=PUBSUB))
    ids = "".join(item.get("id") for item in reply.findall(".//{*}items/{*}item"))
    return Page(ids[::-1] if "after" in cursor else ids, reply)


async def test_movim_pages_both_ways_where_that_is_switched_on(leaf):
    await leaf.create()
    await leaf.publish_all("abcdefg")
    usual = await posts(leaf)
    assert (usual.names, usual.last) == ("efg", None)

    await leaf.ask_as_owner("set", "configure", NEWEST_FIRST)
    await leaf.publish("c", "edited")
    pages = [await posts(leaf)]
    while pages[-1].last:
        pages.append(await posts(leaf, before=pages[-1].last))
    assert [page.names for page in pages] == ["gfe", "dcb", "a", ""]
    assert pages[0].count == 7
    back = await posts(leaf, after=pages[2].first)
    assert [back.names, (await posts(leaf, after=back.first)).names] == ["dcb", "gfe"]
    assert (await leaf.page(max=2, after="a")).names == ["b", "d"]


async def test_libervia_asks_for_everything_in_order_of_creation(leaf):
    await leaf.create()
    await leaf.publish_all("abca")
    assert await leaf.ids(max_items=-1) == ["b", "c", "a"]
    order = tag("order", xmlns="urn:xmpp:order-by:0", by="creation")
    assert await leaf.ids(max_items=-1, beside=order) == ["a", "b", "c"]


async def test_an_identical_second_subscribe_gives_the_same_subid(leaf):
    await leaf.create()
    assert (await leaf.subscribe())["subid"] == (await leaf.subscribe())["subid"]
