"""Sealing changes no answer."""

import functools
from xml.etree.ElementTree import tostring

from tests.harness.stanzas import tag
from tests.history import answers, messy
from tests.history.support import numbers, search
from tests.xmpp.node import Node

ALL_ITEMS = len(messy.NODES) * messy.ITEMS


def seal(history):
    assert history.segments() == 0
    history.let_seal(*messy.NODES)
    history.compact()
    assert history.sealed() > 0.9 * ALL_ITEMS
    history.check_tables()


def test_every_read_is_the_same_after_compact(history):
    contents = messy.publish(history.store, in_rows=True)
    before = answers.thorough(history.api)
    seal(history)
    answers.check_same(answers.thorough(history.api), before)

    # One item for each different content, as far as they differ in more than a count.
    different = {content: key for key, content in contents.items() if key[0] != "site/json"}
    some_json = {contents[key]: key for key in contents if key[0] == "site/json"}
    for content, (node, id) in [*different.items(), *list(some_json.items())[::3]]:
        assert history.api.content(node, id=id).content == content


def test_batches_that_go_straight_to_segments_read_like_rows(history, in_rows):
    messy.publish(history.store, in_rows=False)
    assert history.sealed() > 0.8 * ALL_ITEMS
    answers.check_alike(history.api, in_rows, answers.thorough)
    history.compact()
    history.store.restart()
    answers.check_alike(history.api, in_rows)


def test_a_cursor_and_a_durable_subscription_go_on_across_compact(history):
    api = history.api
    messy.publish(history.store, in_rows=True)
    first_page = api.get("items/site", order="asc", limit=333)
    rest = search(api, "site")[333:]
    everything = answers.events(api, durable="logger", start="beginning", where="seq % 6 = 1")
    api.post("acknowledgements", {"durable": "logger", "cursor": everything[49].id})
    [before] = api.get("subscriptions/site")["subscriptions"]
    assert before["progress"]["lag"] > 0

    seal(history)
    history.store.restart()
    assert api.items("site", order="asc", limit=1000, cursor=first_page["next"]) == rest
    assert api.get("subscriptions/site")["subscriptions"] == [before]
    for start in ({"durable": "logger"}, {"after": everything[49].id}):
        resumed = answers.events(api, where="seq % 6 = 1", **start)
        assert answers.items_of(resumed) == answers.items_of(everything[50:])


def test_generated_ids_and_times_survive(history):
    history.api.create("meter", content_type="text/plain", max_items=1000)
    for _ in range(2):
        history.api.batch("meter", [{"content": str(n)} for n in range(50)])
    for n in range(20):
        history.api.publish("meter", str(n / 4))
    before = search(history.api, "meter")
    history.let_seal("meter")
    history.compact()
    assert history.sealed() == 119
    assert search(history.api, "meter") == before
    assert history.api.items("meter", id=[item["id"] for item in before]) == before


def test_reads_across_the_largest_segments(history):
    history.fill("long", range(20_000))
    history.compact()
    assert history.segments() >= 2
    [(edge,)] = history.sql("SELECT items FROM segments ORDER BY first_pos LIMIT 1")
    where = f"n BETWEEN {edge - 50} AND {edge + 49}"
    around = list(range(edge - 50, edge + 50))
    assert numbers(search(history.api, "long", where=where, limit=30)) == around
    assert numbers(search(history.api, "long", where=where, order="desc")) == around[::-1]
    assert numbers(history.api.items("long", id=[f"r{n}" for n in around])) == around
    [day] = history.api.get("series/long", attribute="n", bucket="1d")["buckets"]
    assert (day["count"], day["mean"], day["last"]) == (20_000, 9_999.5, 19_999)


async def retrievals(leaf):
    async def walk(fetch, direction, edge, **start):
        found = [await fetch(max=70, **start)]
        while found[-1].names:
            found.append(await fetch(max=70, **{direction: getattr(found[-1], edge)}))
        return found[:-1]

    def text(page):
        return page.names, page.index, page.count, tostring(page.reply.find("{*}pubsub"))

    found = {}
    for by in (None, "creation", "modification"):
        order = tag("order", xmlns="urn:xmpp:order-by:1", by=by, desc="true") if by else ""
        fetch = functools.partial(leaf.page, order)
        found[f"forwards by {by}"] = list(map(text, await walk(fetch, "after", "last")))
        found[f"an index by {by}"] = text(await fetch(max=5, index=123))
    found["backwards"] = list(map(text, await walk(leaf.page, "before", "first", before="")))
    found["by id"] = list(map(tostring, await leaf.items(*answers.SOME_IDS)))
    found["newest"] = list(map(tostring, await leaf.items(max_items=30)))
    found["discovery"] = [page.names for page in await walk(leaf.discover, "after", "last")]
    assert sum(len(names) for names, *_ in found["backwards"]) == messy.ITEMS
    return found


async def test_retrieval_over_xmpp_is_the_same_after_compact(xmpp_store, history_of, connect):
    messy.publish(xmpp_store, in_rows=True)
    reader = await connect(xmpp_store)
    leaves = [Node(reader, "site/xml"), Node(reader, "site/json")]
    before = [await retrievals(leaf) for leaf in leaves]
    seal(history_of(xmpp_store))
    for leaf, right in zip(leaves, before, strict=True):
        answers.check_same(await retrievals(leaf), right)
