"""How many events may wait for those who are slow to take them."""

import json
import re

import pytest

from tests.harness.capped import MIB
from tests.http.api import Api
from tests.limits.test_http import bulk, names

ITEM_BYTES = 60_000
#: An event counts as twice its item's bytes, and 512.
EVENT_BYTES = 2 * ITEM_BYTES + 512


def publish(api, node, ids):
    attributes = bulk(ITEM_BYTES - 64)
    label = {"content_type": "text/plain", "attributes": attributes}
    api.batch(node, [{"id": each, **label} for each in ids])


@pytest.mark.parametrize("past", [False, True])
def test_events_for_a_stream(fresh, past):
    """The events of one batch come to wait all at once. The first tells of the batch's new node."""
    api, ids = Api.of(fresh, "alice"), names(16 * MIB // EVENT_BYTES + past)
    api.publish("home/first")
    with api.stream("events/home") as response:
        data = (json.loads(line[5:]) for line in response.iter_lines() if line.startswith("data:"))
        events = (each.get("id") or each["change"] for each in data if each)
        api.publish("home/first", id="live")
        assert next(events) == "live"
        publish(api, "home/new", ids)
        assert api.get("nodes/home/new")["stats"]["bytes"] == len(ids) * ITEM_BYTES
        expected = ids if past else ["created", *ids]
        assert [next(events) for _ in expected] == expected


def test_events_for_plain_subscribers(linked):
    store, link = linked
    api, room = Api.of(store, "alice"), 96 * MIB // EVENT_BYTES
    api.create("busy", content_type="text/plain", persist_items=False)
    api.post("subscriptions/busy", {})

    def dropped():
        metrics = store.http(None).get("/metrics").text
        return sum(map(int, re.findall(r"^ctxstore_events_dropped_total (\d+)", metrics, re.M)))

    # Nothing reads the link. The sockets hold some events, and so make room for as many more.
    ids = []
    while not dropped():
        assert len(ids) < 2 * room
        ids += names(20, f"{len(ids)}-")
        publish(api, "busy", ids[-20:])
    store.wait_for_log("plain subscribers miss events")

    received = []
    while len(received) < room or len(received) + dropped() < len(ids):
        received += [item.get("id") for item in link.unasked().findall("{*}event/*/{*}item")]
    assert received[:room] == ids[:room]
    assert len(received) + dropped() == len(ids)


def test_unacknowledged_deliveries(api, node):
    api.publish_ids(node, names(257))
    with api.events(node, durable=node, start="beginning") as stream:
        assert stream.ids(256) == names(256)
        api.delete(f"subscriptions/{node}", durable=node)
        assert [event for event in stream.rest() if event.kind == "item"] == []
    with api.events(node, durable=node, start="beginning") as stream:
        first = stream.next("item")
        stream.ids(255)
        api.post("acknowledgements", {"durable": node, "cursor": first.id})
        assert stream.ids(1) == ["n256"]


def test_reported_lag(fresh):
    api = Api.of(fresh, "alice")
    api.create("log")
    api.post("subscriptions/log", {"options": {"durable": "away"}})

    def lag_after(count):
        api.post("batch/log", "{}\n" * count)
        return api.get("subscriptions/log")["subscriptions"][0]["progress"]["lag"]

    for _ in range(9):
        api.post("batch/log", "{}\n" * 10_000)
    assert [lag_after(count) for count in (9999, 1, 1)] == [99_999, 100_000, 100_000]
