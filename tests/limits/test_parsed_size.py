"""Requests that take far more memory parsed than as text, and have to wait."""

import json

import pytest

from tests.harness.stanzas import CTXSTORE, entry, publish, refused, tag
from tests.http.api import Api
from tests.limits.database import writes_held
from tests.limits.test_http import names

MANY_ELEMENTS = tag("a", "<b/>" * 10_000, xmlns="urn:x")


def let_the_store_go_on(link):
    """Senders take turns, so each ping gives the others one."""
    for _ in range(200):
        link.ping("other@localhost/a")


@pytest.mark.parametrize("senders", [["a"] * 60, names(60)], ids=["one", "many"])
def test_publishes_of_many_elements(linked, senders):
    store, link = linked
    api = Api.of(store, "alice")
    api.create("open", kind="plain", publish_model="open")
    with writes_held(store):
        waiting = [
            link.request(f"{name}@localhost/a", *publish("open", MANY_ELEMENTS)) for name in senders
        ]
        let_the_store_go_on(link)
    for request in waiting:
        link.reply(request)
    assert len(api.ids("open")) == 60


def test_as_many_long_texts_as_may_wait(linked):
    store, link = linked
    Api.of(store, "alice").create("open", content_type="text/plain", publish_model="open")
    request = publish("open", entry(tag("text", "x" * 200_000)))
    with writes_held(store):
        # 417 of these come to less than 80 MiB, and one more is taken.
        waiting = [link.request(f"{name}@localhost/a", *request) for name in names(418)]
        with refused("resource-constraint"):
            link.reply(link.request("late@localhost/a", *request))
    for request in waiting:
        link.reply(request)


def test_requests_for_fresh_values_with_many_elements(linked):
    store, link = linked
    api = Api.of(store, "alice")
    api.create("meter")
    api.put("entries/meter", {"nodes": ["meter"], "on_demand": True})
    wanted = tag("json", json.dumps({"nodes": ["meter"], "timeout": 60}), xmlns="urn:xmpp:json:0")
    fresh = tag("fresh", wanted + MANY_ELEMENTS, xmlns=CTXSTORE)
    requests = [link.request("alice@localhost/a", "get", fresh) for _ in range(65)]
    # The last is refused because the others are all waiting.
    with refused("resource-constraint"):
        link.reply(requests[-1])
