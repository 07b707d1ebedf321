"""Search, latest values, series, causes and nodes."""

from tests.harness.stanzas import CTXSTORE, content_of, fields, item_attr, refused, tag
from tests.xmpp.node import Node
from tests.xmpp_ext.extensions import (
    as_json,
    at,
    documents,
    get,
    ids,
    items,
    publish_batch,
    reading,
)


async def test_search_filters_a_subtree_within_the_callers_rights(home, temp, bob):
    private = await home.child("private").create(access_model="whitelist")
    await publish_batch(temp, {str(n): reading(n, time=at(n)) for n in range(18, 23)})
    await private.publish("secret", "99")
    found = await get(bob, "search", {"where": "value > 20"}, node=home.name)
    assert (ids(found), found.get("next")) == (["22", "21"], None)
    newest = items(found)[0]
    assert (newest.get("node"), newest.get("publisher")) == (temp.name, home.client.bare)
    assert content_of(newest) == b"22"
    with refused("not-allowed"):
        await get(bob, "search", node=private.name)


async def test_a_bad_query_names_its_fault(temp, alice):
    broken = tag("json", "{", xmlns="urn:xmpp:json:0")
    for body, fault in [({"where": "value >"}, "where"), ({"limt": 1}, "limt"), (broken, "JSON")]:
        with refused("bad-request") as caught:
            await get(alice, "search", body, node=temp.name)
        assert fault in caught.value.text


async def test_a_search_too_large_for_a_stanza_goes_on_by_cursor(temp, alice):
    wanted = await temp.publish_all([f"{n:02}" for n in range(70)], "x" * 4000)
    query = {"order": "asc"}
    first = await get(alice, "search", query, node=temp.name)
    second = await get(alice, "search", query | {"cursor": first.get("next")}, node=temp.name)
    found = ids(first) + ids(second)
    assert (found, second.get("next")) == (wanted, None)
    assert ids(second)


async def test_latest_answers_for_many_nodes_now_and_in_the_past(home, temp, bob):
    private = await home.child("private").create(access_model="whitelist")
    await publish_batch(temp, {"old": reading(1, time=at(0)), "new": reading(2, time=at(9))})
    query = {"nodes": [temp.name, private.name, f"{home.name}/missing"]}
    now = await get(bob, "latest", query)
    assert ids(now) == ["new"]
    assert sorted(refusal["code"] for refusal in documents(now)) == ["forbidden", "not_found"]
    assert ids(await get(bob, "latest", query | {"as_of": at(5)})) == ["old"]


async def test_a_series_is_summarised_and_continues_by_time(temp, alice):
    for start in (0, 750):
        await publish_batch(temp, {n: reading(n, time=at(n)) for n in range(start, start + 750)})
    [series] = documents(await get(alice, "series", {"bucket": 600}, node=temp.name))
    assert [(x["count"], x["min"], x["max"]) for x in series["buckets"]] == [
        (600, 0, 599),
        (600, 600, 1199),
        (300, 1200, 1499),
    ]
    first = await get(alice, "series", {"bucket": 1}, node=temp.name)
    rest = await get(alice, "series", {"bucket": 1, "since": first.get("next")}, node=temp.name)
    buckets = documents(first)[0]["buckets"] + documents(rest)[0]["buckets"]
    assert [bucket["last"] for bucket in buckets] == list(range(1500))


async def test_causes_are_followed_both_ways(home, temp, alice):
    alarm = await home.child("alarm").create()
    await temp.publish("hot")
    causes = [tag("caused-by", node=temp.name, id=each) for each in ("hot", "gone")]
    await alarm.publish("fire", payload=reading("fire", *causes))
    back = await get(alice, "lineage", node=alarm.name, id="fire")
    assert (ids(back), documents(back)) == (["hot"], [{"node": temp.name, "id": "gone"}])
    forth = await get(alice, "lineage", {"direction": "effects"}, node=temp.name, id="hot")
    assert ids(forth) == ["fire"]


async def test_nodes_are_found_and_described(home, temp, bob):
    camera = await home.child("camera").create(content_type="image/jpeg")
    await temp.publish()
    found = await get(bob, "find-nodes", {"under": home.name, "type": "image/*"})
    assert [node["name"] for node in documents(found)] == [camera.name]
    [node] = documents(await get(bob, "node", node=temp.name))
    assert node["rights"] == {"read": True, "publish": False, "manage": False}
    assert (node["parent"], node["stats"]["items"]) == (home.name, 1)


async def test_attribute_types_and_unknown_parts_survive(temp, alice):
    string = tag(
        "validate", xmlns="http://jabber.org/protocol/xdata-validate", datatype="xs:string"
    )
    given = tag(
        "x",
        tag("field", string + "<value>21</value>", var="code")
        + tag("field", "<value>a</value><value>b</value>", var="tags", type="list-multi"),
        xmlns="jabber:x:data",
        type="result",
    )
    await temp.publish("a", payload=reading("x", tag("item-attr", given + "<m xmlns='urn:m'/>")))
    await temp.publish("b", payload=reading("x", item_attr(code=21)))
    assert (await temp.item("b")).find(".//{*}validate") is None
    [item] = await get(alice, "get", node=temp.name, id="a")
    assert fields(item)["tags"] == ["a", "b"]
    assert item.find(".//{*}field[@var='code']/{*}validate").get("datatype") == "xs:string"
    assert item.find(".//{urn:m}m") is not None


async def test_a_batch_is_atomic_and_a_retry_adds_nothing(temp):
    batch = {key: reading(1, **{"if-absent": "true"}) for key in "ab"}
    first, again = await publish_batch(temp, batch), await publish_batch(temp, batch)
    assert [(x.get("seq"), x.get("duplicate")) for x in first] == [("1", None), ("2", None)]
    assert [(x.get("seq"), x.get("duplicate")) for x in again] == [("1", "true"), ("2", "true")]
    with refused("bad-request", "invalid-payload"):
        await publish_batch(
            temp, {"c": reading(1), "d": reading(1, **{"content-type": "text/csv"})}
        )
    with refused("not-acceptable", "payload-too-big"):
        await publish_batch(temp, {n: reading(1) for n in range(2000)})
    assert await temp.ids() == ["a", "b"]


async def test_ancestors_are_created_and_deleted_on_request(alice, node):
    top = Node(alice, node)
    await top.child("a/typed").publish(
        payload=reading("{}", **{"content-type": "application/json"})
    )
    await top.child("a/typed").publish("j", payload=as_json({"on": True}))
    assert content_of(await top.child("a/typed").item("j")) == b'{"on": true}'
    await top.child("b/plain").ask("set", "create", beside=tag("create-ancestors", xmlns=CTXSTORE))
    found = documents(await get(alice, "find-nodes", {"under": node}))
    assert [x["kind"] for x in found] == ["collection", "typed", "collection", "plain"]
    await top.ask_as_owner("set", "delete", tag("recursive", xmlns=CTXSTORE))
    assert documents(await get(alice, "find-nodes", {"prefix": node})) == []


async def test_the_items_of_a_collection_are_paged(home, temp):
    await publish_batch(temp, {key: reading(1, time=at(n)) for n, key in enumerate("abcde")})
    first = await home.page(max=2)
    second = await home.page(max=2, after=first.last)
    assert (first.names, second.names) == (["a", "b"], ["c", "d"])
    assert (await home.page(max=2, before=second.first)).names == ["a", "b"]
    assert await home.ids(max_items=2) == ["d", "e"]
