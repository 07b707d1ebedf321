"""XEP-0059 paging, XEP-0413 ordering, XEP-0442 archives, and results too large for a stanza."""

import functools
from datetime import datetime
from xml.etree.ElementTree import tostring

import pytest

from tests.harness.stanzas import Page, form, refused, rsm, tag, text_of
from tests.xmpp.node import Node, messages

MAM = "urn:xmpp:mam:2"
# Not in alphabetical order, so that sorting by id shows.
IDS = list("gcafbed")


def order(by, desc=None):
    return tag("order", xmlns="urn:xmpp:order-by:1", by=by, desc=desc)


async def archive(node, extra="", **paging):
    query = tag("query", extra + rsm(**paging), xmlns=MAM, node=node.name, queryid="q")
    reply = await node.client.iq("set", query)
    results = node.client.drain()
    return Page([result.find(".//{*}item").get("id") for result in results], reply)


async def walk(fetch, size):
    pages = [await fetch(max=size)]
    while pages[-1].names:
        pages.append(await fetch(max=size, after=pages[-1].last))
    return pages[:-1]


@pytest.fixture(params=["items", "item-discovery", "node-discovery", "archive"])
async def listing(request, leaf):
    """A way to fetch pages of seven things, and their names in order."""
    if request.param == "node-discovery":
        await leaf.create_collection()
        for name in IDS:
            await leaf.child(name).create()
        return leaf.discover, (await leaf.discover()).names
    await leaf.create()
    # A gap in the numbering must not disturb index or count.
    await leaf.publish_all([*IDS[:2], "gap", *IDS[2:]])
    await leaf.retract("gap")
    ways = {"items": leaf.page, "item-discovery": leaf.discover}
    return ways.get(request.param, functools.partial(archive, leaf)), IDS


async def test_paging(listing):
    fetch, names = listing
    forwards = await walk(fetch, 3)
    assert [page.names for page in forwards] == [names[:3], names[3:6], names[6:]]
    assert [(page.index, page.count) for page in forwards] == [(0, 7), (3, 7), (6, 7)]

    backwards = [await fetch(max=3, before="")]
    for _ in range(2):
        backwards.append(await fetch(max=3, before=backwards[-1].first))
    assert [page.names for page in backwards] == [names[4:], names[1:4], names[:1]]
    assert [(page.index, page.count) for page in backwards] == [(4, 7), (1, 7), (0, 7)]

    jumped = await fetch(max=2, index=4)
    assert (jumped.names, jumped.index) == (names[4:6], 4)
    assert (await fetch(max=2, index=7)).names == []
    counted = await fetch(max=0)
    assert (counted.names, counted.count, counted.first) == ([], 7, None)

    for direction in ("after", "before"):
        with refused("item-not-found"):
            await fetch(max=3, **{direction: "unknown"})
    with refused("bad-request"):
        await fetch(max="-1")


@pytest.mark.parametrize(
    ("by", "expected"), [("creation", list("ABCD")), ("modification", list("BDCA"))]
)
async def test_order_by(leaf, by, expected):
    await leaf.create()
    await leaf.publish_all("ABCDCA")
    for desc, names in [(None, expected), ("true", expected[::-1])]:
        for fetch in (leaf.page, functools.partial(archive, leaf)):
            pages = await walk(functools.partial(fetch, order(by, desc)), 2)
            assert [(x.names, x.index) for x in pages] == [(names[:2], 0), (names[2:], 2)]
    assert await leaf.ids(max_items=3, beside=order(by, "1")) == expected[:0:-1]


async def test_an_unknown_order_is_refused(plain):
    await plain.create()
    with refused("feature-not-implemented"):
        await plain.page(order("colour"))


async def test_archived_items_look_like_notifications(leaf, alice):
    await leaf.create()
    await leaf.publish("a", "archived")
    reply = await alice.iq("set", tag("query", xmlns=MAM, node=leaf.name, queryid="mine"))
    assert reply.find(f"{{{MAM}}}fin").get("complete") == "true"
    [message] = alice.drain()
    result = message.find(f"{{{MAM}}}result")
    assert (result.get("queryid"), result.get("id")) == ("mine", Page([], reply).last)
    assert datetime.fromisoformat(result.find("{*}forwarded/{*}delay").get("stamp"))
    items = result.find("{*}forwarded/{jabber:client}message/{*}event/{*}items")
    assert (items.get("node"), text_of(items[0])) == (leaf.name, "archived")


async def test_the_archive_is_filtered_by_time(leaf, alice):
    await leaf.create()
    for item_id in "abc":
        await leaf.publish(item_id)
    await alice.iq("set", tag("query", xmlns=MAM, node=leaf.name))
    stamps = [result.find(".//{*}delay").get("stamp") for result in alice.drain()]
    assert (await archive(leaf, form(MAM, {"start": stamps[1]}))).names == ["b", "c"]
    assert (await archive(leaf, form(MAM, {"end": stamps[1]}))).names == ["a", "b"]
    partial = await archive(leaf, max=2)
    assert partial.reply.find("{*}fin").get("complete") != "true"
    with refused("bad-request"):
        await archive(leaf, form(MAM, {"start": "yesterday"}))
    with refused("item-not-found"):
        await archive(leaf.named("missing"))


async def test_a_result_too_large_for_a_stanza_is_truncated_with_paging(leaf):
    await leaf.create()
    # Escaping makes these four times larger on the wire.
    ids = await leaf.publish_all([f"item-{n}" for n in range(90)], "<" * 1000 + "x" * 2500)
    first = await leaf.page()
    assert 0 < len(first.names) < first.count == 90
    pages = await walk(leaf.page, 1000)
    assert [name for page in pages for name in page.names] == ids


async def test_no_stanza_exceeds_the_configured_size(new_store, paired_server, database, connect):
    limit = 20_000
    store = new_store(paired_server, database, flags=["--max-stanza-size", str(limit)])
    alice, bob = await connect(store), await connect(store)
    leaf = await Node(alice, "leaf").create()
    await leaf.by(bob).subscribe()
    await leaf.publish("large", "x" * (limit - 250))
    [message] = await messages(bob)
    item = message.find(".//{*}item")
    assert (item.get("id"), len(item)) == ("large", 0)

    many = await Node(alice, "many").create()
    ids = await many.publish_all([f"{n:0200}" for n in range(150)])
    pages = await walk(many.discover, 1000)
    assert [name for page in pages for name in page.names] == ids
    assert len(pages) > 1
    assert all(len(tostring(page.reply)) < limit * 1.1 for page in pages)
