"""Payloads in the shapes that real devices send. Their values are simulated."""

import json

import pytest

from tests.cli.shell import Shell
from tests.harness import wait_until
from tests.http.api import Api, refused

FORM = "application/x-www-form-urlencoded"


def warnings(reply):
    return " ".join(reply.get("warnings", []))


@pytest.mark.parametrize("private", [False, True])
def test_a_topic_and_its_subtopics_work_in_any_order(api, unique, private):
    def tree(order):
        top = unique("z")
        api.create(top, kind="collection", private=private)
        receipts = [api.publish(f"{top}/{name}", name) for name in order]
        nodes = api.get("nodes", under=top)["nodes"]
        assert {each["kind"] for each in nodes} == {"typed"}
        assert {each["parent"] for each in nodes} == {top}
        contents = {
            name: [item["content"] for item in api.items(f"{top}/{name}")] for name in order
        }
        return contents, [each["effective_access"] for each in nodes], warnings(receipts[-1])

    *first, quiet = tree(["x", "x/availability"])
    *second, warned = tree(["x/availability", "x"])
    assert first == second and first[0] == {"x": ["x"], "x/availability": ["x/availability"]}
    assert quiet == "" and "was a collection" in warned


def test_a_collection_that_somebody_uses_stays_one(api, bob, node):
    uses = {
        "created": lambda name: api.create(name, kind="collection"),
        "configured": lambda name: api.patch(f"nodes/{name}", {"title": "Kitchen"}),
        "shared": lambda name: api.affiliate(name, bob, "member"),
        "subscribed": lambda name: api.post(f"subscriptions/{name}", {}),
        "token": lambda name: api.with_token(subtree=name),
    }
    for name, use in uses.items():
        api.publish(f"{node}/{name}/temp")
        use(f"{node}/{name}")
        with refused("unsupported", "is a collection"):
            api.publish(f"{node}/{name}")
    api.publish(f"{node}-site/room/temp")
    with refused("unsupported", "is a collection"):
        api.publish(f"{node}-site")
    with refused("forbidden"):
        bob.publish(f"{node}-site/room")


async def test_xmpp_clients_see_leaves_and_their_items(alice, service, node):
    api = Api.of(service, alice.jid.split("/")[0])
    api.publish(f"{node}/x/availability", "online")
    api.publish(f"{node}/x", "not JSON")
    api.patch(f"nodes/{node}/x", {"content_type": "application/json"})
    api.publish(f"{node}/x", '{"a": nan}')
    listed = await alice.xmpp.plugin["xep_0030"].get_items(alice.service, node)
    assert {name for _, name, _ in listed["disco_items"]["items"]} >= {
        f"{node}/x",
        f"{node}/x/availability",
    }
    info = await alice.xmpp.plugin["xep_0030"].get_info(alice.service, f"{node}/x")
    assert {identity[1] for identity in info["disco_info"]["identities"]} == {"leaf"}
    items = str(await alice.pubsub.get_items(alice.service, f"{node}/x"))
    assert "not JSON" in items and "null" in items


def test_nan_costs_only_its_own_field(api, node):
    first = api.publish(node, '{"Probe":{"Temperature":nan},"Power":41}', FORM)
    assert "null in their place" in warnings(first)
    api.publish(node, '{"Probe":{"Temperature":20.5},"Power":42}', FORM)
    api.publish(node, '{"Power":43,"Factor":-inf}', "application/json")
    api.batch(node, [{"content_base64": "eyJQb3dlciI6NDQsImEiOk5hTn0="}])
    assert [item["content"]["Power"] for item in api.items(node, where="Power > 0")] == [
        44,
        43,
        42,
        41,
    ]
    with refused("invalid", "not valid JSON"):
        api.publish(node, '{"Power":nan')


def test_json_from_fetch_is_json(api, node):
    for _ in range(2):
        api.publish(node, '{"temp": 4.5}', "text/plain;charset=UTF-8")
    assert api.get(f"nodes/{node}")["content_type"] == "application/json"
    assert len(api.items(node, where="temp > 4")) == 2
    with refused("wrong_type"):
        api.publish(node, "words", "text/plain")


def test_json_in_a_text_node_has_fields_that_a_route_can_drop(api, node):
    api.publish(node, '{"temp": 4.5, "patient": "p1"}', "text/plain")
    api.publish(node, "words", "text/plain")
    [found] = api.items(node, where="temp > 4")
    assert found["content"] == '{"temp": 4.5, "patient": "p1"}'
    route = {"kind": "route", "from": node, "to": f"{node}-copy", "start": "beginning"}
    api.put(f"processors/{node}", route | {"drop": ["patient"]})
    wait_until(lambda: api.get(f"processors/{node}")["stats"]["published"] == 2)
    assert [item["content"] for item in api.items(f"{node}-copy")] == ["words", '{"temp":4.5}']


def test_an_owner_corrects_a_type(shared_store, api, bob, node):
    api.publish(node, "starting")
    shell = Shell(shared_store)
    assert f"configure {node} --type application/json" in shell.run("publish", node, '{"a": 1}')[1]
    with refused("forbidden"):
        bob.patch(f"nodes/{node}", {"content_type": "application/json"})
    with refused("conflict"):
        api.patch(f"nodes/{node}", {"content_type": "image/png"})
    assert "stay text/plain" in shell.run("configure", node, "--type", "application/json")[1]
    api.publish(node, '{"a": 2}')
    assert [item["content"] for item in api.items(node)] == [{"a": 2}, '{"a": 1}', "starting"]
    assert len(api.items(node, where="a = 2")) == 1


def test_a_weather_stations_form_gives_fields(api, node):
    receipt = api.publish(
        node, "PASSKEY=0123ABCD&dateutc=2026-02-03+08:00:00&tempf=50.2&humidity=71", FORM
    )
    assert "PASSKEY" in warnings(receipt)
    assert api.items(node)[0]["content"] == {
        "dateutc": "2026-02-03 08:00:00",
        "tempf": 50.2,
        "humidity": 71,
    }
    api.publish(f"{node}-text", "x=1", FORM)
    assert api.items(f"{node}-text")[0]["content"] == "x=1"


def test_large_json_is_searchable_and_says_what_is_not(api, node):
    gateway = {f"field{n}": "x" * 20 for n in range(20)}
    uplink = {"uplink": {"gateways": [gateway] * 12, "payload": {"temp": 27.5}}}
    assert "gateways.6" in warnings(api.publish(node, uplink, id="uplink"))
    assert api.ids(node, where="uplink.payload.temp > 0") == ["uplink"]
    api.publish(f"{node}-attr", b"", id="uplink", query={"attr.site": "roof"})
    assert api.ids(node, where="uplink.payload.temp > 0 and site = 'roof'") == ["uplink"]
    assert json.loads(api.content(node).content) == uplink

    wide = {f"ch{n:03}": n for n in range(1, 141)}
    assert '"ch129", "ch130", "ch131" and 9 more' in warnings(api.publish(node, wide))
    assert '"samples"' in warnings(api.publish(node, {"samples": [0] * 17}))
    for size in (70_000, 1_200_000):
        assert "more than 64 KiB" in warnings(api.publish(node, {"a": 1, "pad": "x" * size}))
    assert "warnings" not in api.publish(node, {"a": 1})


def test_the_time_comes_from_the_payload(api, node):
    api.create(node, kind="collection", time_field="tst, params.ts,Time")
    eight = "2026-02-03T08:00:00.000000Z"
    assert api.publish(f"{node}/phone", {"tst": 1770105600})["time"] == eight
    assert api.publish(f"{node}/relay", {"params": {"ts": 1770105600.0}})["time"] == eight
    local = {"Time": "2026-02-03T09:00:00"}
    assert "no timezone setting" in warnings(api.publish(f"{node}/plug", local))
    api.patch(f"nodes/{node}", {"timezone": "Europe/Berlin"})
    assert api.publish(f"{node}/plug", local)["time"] == eight
    assert api.publish(f"{node}/plug", local, time="2026-01-01T00:00:00Z")["time"].startswith(
        "2026-01-01"
    )
    assert "warnings" not in api.publish(f"{node}/plug", {"LWT": "Online"})
    with refused("invalid", "Europe/Berlin"):
        api.patch(f"nodes/{node}", {"timezone": "Berlin"})
