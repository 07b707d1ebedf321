"""XEP-0060 section 5, XEP-0462, ping and software version."""

import re
from datetime import UTC, datetime

import pytest

from tests.harness import ROOT
from tests.harness.stanzas import CTXSTORE, PING, PUBSUB, RSM, fields, form, refused, tag
from tests.xmpp.node import Node

PUBSUB_FEATURES = """
    access-authorize access-open access-whitelist auto-create collections config-node
    config-node-max create-and-configure create-nodes delete-items delete-nodes get-pending
    instant-nodes item-ids last-published leased-subscription manage-subscriptions
    member-affiliation meta-data modify-affiliations multi-subscribe outcast-affiliation
    persistent-items presence-notifications publish publish-only-affiliation publish-options
    publisher-affiliation purge-nodes retract-items retrieve-affiliations retrieve-default
    retrieve-default-sub retrieve-items retrieve-subscriptions rsm subscribe subscription-options
    subscription-notifications
"""
FILTER = "urn:xmpp:pubsub-filter:0"
OTHER_FEATURES = {
    PUBSUB,
    RSM,
    CTXSTORE,
    FILTER,
    "jabber:iq:version",
    "urn:xmpp:mam:2",
    "urn:xmpp:order-by:1",
    f"urn:xmpp:order-by:1@{PUBSUB}",
    "urn:xmpp:ping",
}


def identity(info):
    return [(x.get("category"), x.get("type")) for x in info.findall("{*}identity")]


async def test_the_service_says_what_it_is_and_does(alice):
    assert ("pubsub", "service") in identity(await Node(alice).info())
    features = await Node(alice).features()
    expected = {f"{PUBSUB}#{name}" for name in PUBSUB_FEATURES.split()} | OTHER_FEATURES
    assert expected - features == set()
    for absent in ("access-presence", "access-roster", "multi-collection", "multi-collections"):
        assert f"{PUBSUB}#{absent}" not in features


async def test_the_documented_features_are_the_advertised_ones(alice):
    page = (ROOT / "docs/specifications.md").read_text()
    rows = [line for line in page.splitlines() if line.startswith("| XEP-")]
    documented = {
        PUBSUB + name if name.startswith("#") else name
        for row in rows
        for name in re.findall(r"`([^`]+)`", row.split("|")[2])
    }
    assert documented == await Node(alice).features()


async def test_ping_and_version(alice):
    assert len(await alice.iq("get", PING)) == 0
    reply = await alice.iq("get", "<query xmlns='jabber:iq:version'/>")
    assert reply.findtext(".//{*}name") == "ctxstore"
    assert re.fullmatch(r"\d+\.\d+\.\d+.*", reply.findtext(".//{*}version"))


async def test_a_leaf_has_metadata(leaf, alice, bob):
    await leaf.create(title="Hall", description="By the door", language="en")
    await leaf.by(bob).subscribe()
    info = await leaf.by(bob).info()
    assert info.get("node") == leaf.name
    assert identity(info) == [("pubsub", "leaf")]
    metadata = fields(info)
    expected = {
        "FORM_TYPE": f"{PUBSUB}#meta-data",
        "title": "Hall",
        "description": "By the door",
        "language": "en",
        "creator": alice.bare,
        "owner": alice.bare,
        "access_model": "open",
        "num_subscribers": "1",
    }
    assert {name: metadata.get(name) for name in expected} == expected
    assert datetime.fromisoformat(metadata["creation_date"]) <= datetime.now(UTC)


async def test_a_collection_says_so(plain):
    await plain.create_collection()
    assert identity(await plain.info()) == [("pubsub", "collection")]


async def test_a_missing_node_is_not_found(plain):
    with refused("item-not-found"):
        await plain.info()
    with refused("item-not-found"):
        await plain.discover()


async def test_the_service_lists_top_level_nodes_only(xmpp_store, connect):
    client = await connect(xmpp_store)
    home = await Node(client, "home").create_collection(title="Home")
    await home.child("hall").create()
    await Node(client, "weather", typed=True).create()
    top = await Node(client).discover()
    assert sorted(top.names) == ["home", "weather"]
    listed = top.reply.find(".//{*}item[@node='home']")
    assert (listed.get("jid"), listed.get("name")) == (client.service, "Home")
    assert (await home.discover()).names == ["home/hall"]


async def test_items_are_listed_by_name_without_a_node(leaf):
    await leaf.create()
    await leaf.publish_all("ab")
    reply = (await leaf.discover()).reply
    listed = [item.attrib for item in reply.findall(".//{*}item")]
    assert listed == [{"jid": leaf.client.service, "name": name} for name in "ab"]


async def test_own_subscriptions_are_listed_for_every_resource(leaf, bob, carol):
    other = await leaf.named(f"{leaf.name}.2").create()
    await leaf.create()
    assert await Node(bob).own("subscriptions") == []
    await leaf.by(bob).subscribe(bob.jid)
    await other.by(bob).subscribe()
    await other.by(carol).subscribe()
    listed = await Node(bob).own("subscriptions")
    assert sorted((x["node"], x["jid"], x["subscription"]) for x in listed) == [
        (leaf.name, bob.jid, "subscribed"),
        (other.name, bob.bare, "subscribed"),
    ]
    assert all(x["subid"] for x in listed)
    assert [x["jid"] for x in await leaf.by(bob).own("subscriptions")] == [bob.jid]


async def test_own_affiliations_are_listed(leaf, bob):
    other = await leaf.named(f"{leaf.name}.2").create()
    await leaf.create()
    assert await Node(bob).own("affiliations") == []
    await leaf.affiliate(bob, "publisher")
    await other.affiliate(bob, "outcast")
    listed = {x["node"]: x["affiliation"] for x in await Node(bob).own("affiliations")}
    assert listed == {leaf.name: "publisher", other.name: "outcast"}
    assert await leaf.own("affiliations") == [{"node": leaf.name, "affiliation": "owner"}]


def type_filter(values):
    return tag("filter", form(FILTER, values), xmlns=FILTER)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"included-types": ["urn:example:post"]}, ["post"]),
        ({"included-types": ["urn:example:post", ""]}, ["post", "untyped"]),
        ({"excluded-types": ["urn:example:post"]}, ["comment", "untyped"]),
        ({"excluded-types": [""]}, ["comment", "post"]),
    ],
)
async def test_nodes_are_filtered_by_type(plain, values, expected):
    await plain.create_collection()
    await plain.child("post").create(type="urn:example:post")
    await plain.child("comment").create(type="urn:example:comment")
    await plain.child("untyped").create()
    page = await plain.discover(type_filter(values), max=10)
    assert sorted(page.names) == [plain.child(name).name for name in expected]
    assert page.count == len(expected)


async def test_a_filter_cannot_both_include_and_exclude(alice):
    with refused("bad-request"):
        await Node(alice).discover(type_filter({"included-types": "a", "excluded-types": "b"}))
