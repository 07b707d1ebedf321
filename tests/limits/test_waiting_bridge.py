"""How many messages may wait for a bridge. The stand-in acts as the other service too."""

from tests.harness import wait_until
from tests.harness.capped import KIB
from tests.harness.stanzas import EVENT, PUBSUB, tag
from tests.http.api import Api
from tests.limits.test_http import names
from tests.processors.support import has_published, status

SERVICE = "pubsub.elsewhere.test"


def item(name):
    return tag("item", tag("a", name, xmlns="urn:a"), id=name)


def test_messages_for_a_bridge(linked):
    store, link = linked
    api, ids = Api.of(store, "admin"), names(129)

    def answer(request, payload=""):
        ends = {"from": SERVICE, "to": request.get("from")}
        link.send(tag("iq", payload, type="result", id=request.get("id"), **ends))

    def next_request(name):
        request = link.unasked()
        assert request.find(f".//{{*}}{name}") is not None
        return request

    api.put("processors/b", {"kind": "bridge", "service": SERVICE, "from": "news", "to": "mirror"})
    answer(next_request("query"))
    subscribe = next_request("subscribe")
    # The bridge takes no event before its subscription is confirmed. 128 of these are 16 MiB.
    ends = {"from": SERVICE, "to": subscribe.find(".//{*}subscribe").get("jid")}
    for name in ids:
        event = tag("event", tag("items", item(name), node="news"), xmlns=EVENT)
        padding = " " * (128 * KIB - len(tag("message", event, **ends)))
        link.send(tag("message", event + padding, **ends))
    answer(subscribe)
    answer(next_request("items"))
    failing = status(api, "b", lambda bridge: bridge["error"], "the bridge to notice")
    assert "catching up" in failing["error"] and failing["stats"]["published"] == 128

    wait_until(lambda: store.jump(1) or link.has_unasked(), "the bridge to start again")
    answer(next_request("query"))
    answer(next_request("subscribe"))
    held = tag("items", "".join(map(item, ids)), node="news")
    answer(next_request("items"), tag("pubsub", held, xmlns=PUBSUB))
    has_published(api, "b", 129)
    assert api.ids("mirror", order="asc", limit=1000) == ids
