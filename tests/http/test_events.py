import pytest

from tests.harness import wait_until
from tests.http.api import Api, refused


def test_a_collection_is_heard_through_a_filter(api, node):
    api.create(node, kind="collection")
    with api.events(node, where="value > 20") as stream:
        api.publish(f"{node}/made/later", "19")
        api.publish(f"{node}/made/later", "21", id="warm")
        assert [stream.next("item").data] == api.items(node, where="value > 20")


def test_the_root_shows_only_what_may_be_read(api, other, node):
    api.create(f"{node}-private", content_type="text/plain", access_model="whitelist")
    with other.events("") as stream:
        api.publish(f"{node}-private", id="secret")
        api.publish(f"{node}-open", id="public")
        assert stream.next("node").data == {"node": f"{node}-open", "change": "created"}
        assert stream.ids(1) == ["public"]


def test_changes_are_heard_until_the_node_goes(api, node):
    api.publish_ids(node, "ab")
    with api.events(node) as stream:
        api.delete(f"items/{node}", id="a")
        assert stream.next("retract").data == {"node": node, "ids": ["a"]}
        api.delete(f"items/{node}", all=True)
        assert stream.next("purge").data == {"node": node}
        api.patch(f"nodes/{node}", {"title": "New"})
        assert stream.next("node").data == {"node": node, "change": "configured"}
        api.delete(f"nodes/{node}", redirect="xmpp:elsewhere.test")
        deleted, error = stream.rest()
    assert deleted.data == {"node": node, "change": "deleted", "redirect": "xmpp:elsewhere.test"}
    assert (error.kind, error.data["code"]) == ("error", "node_not_found")


def test_resuming_misses_nothing_even_across_a_crash(store):
    api = Api.of(store, "alice")
    api.publish("log", id="before")
    with api.events("log") as stream:
        start = stream.ready.id
    ids = [f"{n:04}" for n in range(1500)]
    api.publish_ids("log", ids)
    with api.events("log", after=start) as stream:
        assert stream.ids(9) == ids[:9]
        tenth = stream.next("item").id
    store.restart()
    with api.events("log", cursor=tenth, start="beginning") as stream:
        api.publish("log", id="live")
        assert stream.ids(1491) == [*ids[10:], "live"]


def test_what_retention_removed_is_a_gap(api, node):
    api.create(node, content_type="text/plain", max_items=2)
    with api.events(node) as stream:
        start = stream.ready.id
    api.publish_ids(node, "abcd")
    with api.events(node, after=start) as stream:
        assert stream.next("gap").data["node"] == node
        assert stream.ids(2) == ["c", "d"]


def test_where_a_stream_starts(api, node):
    api.publish_ids(node, "ab")
    api.publish(node, id="c")
    since = api.items(node)[0]["published"]
    for start, expected in [("beginning", "abc"), ("last:2", "bc"), (since, "c")]:
        with api.events(node, start=start) as stream:
            assert stream.ids(len(expected)) == list(expected)
    with refused("invalid_cursor"), api.events(node, after="nonsense"):
        pass


@pytest.mark.parametrize("option", ["nodes", "depth"])
def test_part_of_a_collection(api, node, option):
    api.create(f"{node}/near")
    with api.events(node, **{option: f"{node}/near" if option == "nodes" else 1}) as stream:
        api.publish(f"{node}/far/away", id="far")
        api.publish(f"{node}/near", id="near")
        assert stream.ids(1) == ["near"]


def test_an_interval_skips_to_the_latest(api, node):
    api.create(node)
    with api.events(node, min_interval="300ms") as stream:
        api.publish_ids(node, "abcdef")
        heard = stream.ids(1)
        while heard[-1] != "f":
            heard += stream.ids(1)
    assert len(heard) <= 2


def test_only_changes(api, node):
    api.create(node)
    with api.events(node, on_change=True) as stream:
        api.batch(node, [{"id": str(n), "content": v} for n, v in enumerate([1, 1, 2, 2, 1])])
        assert stream.ids(3) == ["0", "2", "4"]


def test_bundles_for_a_duration(api, node):
    api.publish_ids(f"{node}/a", "12")
    api.publish_ids(f"{node}/b", "3")
    with api.events(node, bundle_every=0.1, duration=2) as stream:
        *bundles, end = stream.rest()
    assert end.kind == "end"
    assert {tuple(item["id"] for item in each.data["items"]) for each in bundles} == {("2", "3")}


def test_silence_is_stale_until_the_next_item(api, node):
    api.create(node)
    with api.events(node) as stream:
        api.publish(node)
        api.patch(f"nodes/{node}", {"expect_every": 1})
        stream.next("item")
        assert stream.next("stale").data["node"] == node
    assert api.get(f"nodes/{node}")["stats"]["stale"]
    api.patch(f"nodes/{node}", {"expect_every": 3600})
    api.publish(node)
    assert not api.get(f"nodes/{node}")["stats"]["stale"]


def test_a_durable_stream_goes_on_from_what_was_acknowledged(store):
    owner, reader = Api.of(store, "alice"), Api.of(store, "bob")
    owner.create("log")

    def lag():
        return owner.get("subscribers/log")["subscriptions"][0]["progress"]["lag"]

    with reader.events("log", durable="archive") as stream:
        owner.publish_ids("log", "abcd")
        cursors = [stream.next("item").id for _ in range(4)]
    assert lag() == 4
    acknowledged = {"durable": "archive", "cursor": cursors[0]}
    assert reader.post("acknowledgements", acknowledged) == {"cursor": cursors[0]}
    store.restart()
    with reader.events("log", durable="archive") as stream:
        assert stream.ids(3) == list("bcd")
    with reader.events("log", after=cursors[2], durable="archive") as stream:
        assert stream.ids(1) == ["d"]
    wait_until(lambda: lag() == 1, "Last-Event-ID to acknowledge")

    reader.delete("subscriptions/log", durable="archive")
    with refused("not_found"):
        reader.post("acknowledgements", acknowledged)


def test_losing_the_right_to_read_ends_a_stream(api, other, node):
    api.create(node)
    with other.events(node) as stream:
        api.affiliate(node, other, "outcast")
        api.publish(node)
        [error] = stream.rest()
    assert (error.kind, error.data["code"]) == ("error", "forbidden")


def test_stopping_the_store_ends_streams_so_that_they_resume(store):
    api = Api.of(store, "alice")
    with api.events("") as stream:
        assert store.stop() == 0
        assert stream.rest() == []
