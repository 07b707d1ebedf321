import base64
import json
import subprocess

import pytest

from tests.harness import wait_until
from tests.http.api import JPEG, refused


@pytest.mark.parametrize(
    ("body", "content_type", "attributes"),
    [
        ("21.5", "text/plain", {"value": 21.5}),
        ('{"temp":21.5}', "application/json", {"temp": 21.5}),
    ],
)
def test_curl_does_the_obvious_thing(shared_store, api, node, body, content_type, attributes):
    curl = ["curl", "-fsS", "--noproxy", "*", "-H", f"Authorization: Bearer {api.token}"]
    url = f"{shared_store.url}/api/v1/items/{node}"
    receipt = json.loads(subprocess.check_output([*curl, "-d", body, url]))
    [item] = api.items(node)
    assert (item["id"], item["seq"], item["publisher"]) == (receipt["id"], 1, api.jid)
    assert (item["content_type"], item["attributes"]) == (content_type, attributes)


def test_the_type_must_fit_whatever_its_spelling(api, node):
    api.publish(node, "a", "text/plain")
    api.publish(node, b"K\xfcche", "TEXT/Plain; Charset=ISO-8859-1")
    with refused("wrong_type", "text/plain"):
        api.publish(node, JPEG, "image/jpeg")
    assert [item["content"] for item in api.items(node)] == ["Küche", "a"]
    served = api.content(node)
    assert served.content == b"K\xfcche"
    assert served.headers["content-type"] == "text/plain; charset=iso-8859-1"


def test_the_query_describes_the_item(api, node):
    api.publish(f"{node}/a@b", id="first")
    described = {
        "attr.n": "7",
        "attr.code": '"7"',
        "attr.on": "true",
        "location.lat": "43.5",
        "location.lon": "-80.5",
        "location.room": "3552",
    }
    causes = [f"{node}/a@b@first", json.dumps({"node": "x", "id": "y@z"})]
    time = "2026-03-10T14:00:00+01:00"
    api.publish(f"{node}/b", b"", id="i", time=time, caused_by=causes, query=described)
    [item] = api.items(f"{node}/b")
    assert item["attributes"] == {"n": 7, "code": "7", "on": True}
    assert item["location"] == {"lat": 43.5, "lon": -80.5, "room": "3552"}
    assert item["caused_by"] == [{"node": f"{node}/a@b", "id": "first"}, {"node": "x", "id": "y@z"}]
    assert (item["time"], item["size"]) == ("2026-03-10T13:00:00.000000Z", 0)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"atr.x": "1"}, "atr.x"),
        ({"time": "2026-03-10T13:00:00"}, "zone"),
        ({"location.latitude": "1"}, "latitude"),
        ({"location.lat": "91", "location.lon": "0"}, "90"),
        ({"attr.a": ["1", "2"]}, "more than once"),
        ({"caused_by": "x"}, "NODE@ID"),
        ({"id": "a\nb"}, "control character"),
    ],
)
def test_a_bad_parameter_is_named_and_nothing_is_made(api, node, query, cause):
    with refused("invalid", cause):
        api.publish(node, query=query)
    with refused("node_not_found"):
        api.get(f"nodes/{node}")


def test_an_id_replaces_unless_if_absent(api, node):
    api.publish(node, "old", id="a")
    api.publish(node, "new", id="a")
    retry = api.send("POST", f"items/{node}", "newer", id="a", if_absent=True)
    assert (retry.status_code, retry.json()["duplicate"]) == (200, True)
    assert [item["content"] for item in api.items(node)] == ["new"]


def test_preconditions_shape_a_new_node_and_guard_an_old_one(api, node):
    private = {"require.access_model": "whitelist", "require.max_items": "5", "require.title": "7"}
    api.publish(node, query=private)
    api.publish(node, query=private)
    made = api.get(f"nodes/{node}")
    assert (made["access_model"], made["max_items"], made["title"]) == ("whitelist", 5, "7")
    with refused("precondition_failed"):
        api.publish(node, query={"require.access_model": "open"})
    assert len(api.items(node)) == 2


def test_a_full_node_and_an_oversized_payload_are_refused(api, node):
    limits = {"max_items": 1, "publish_node_full": "reject", "max_payload_size": 4}
    api.create(node, content_type="text/plain", **limits)
    with refused("too_large"):
        api.publish(node, "12345")
    api.publish(node)
    with refused("node_full"):
        api.publish(node)


def test_an_item_expires(api, node):
    api.publish(node, id="kept", expires="1h")
    api.publish(node, id="brief", expires="200ms")
    wait_until(lambda: api.ids(node) == ["kept"], "the item to expire")


def test_retract_and_purge(api, node):
    api.publish_ids(node, "abcd")
    api.delete(f"items/{node}", id=["a", "c"])
    assert api.ids(node) == ["d", "b"]
    with refused("item_not_found"):
        api.delete(f"items/{node}", id="a")
    with refused("invalid", "all=true"):
        api.delete(f"items/{node}")
    api.delete(f"items/{node}", all=True)
    assert api.ids(node) == []


def test_a_batch_reaches_several_nodes(api, node):
    picture = {"node": f"{node}/cam", "id": "p", "content_base64": base64.b64encode(JPEG).decode()}
    lines = [{"id": "t", "content": 21.5}, picture]
    reply = api.batch(f"{node}/temp", lines)
    assert [each["node"] for each in reply["receipts"]] == [f"{node}/temp", f"{node}/cam"]
    assert api.content(f"{node}/cam").content == JPEG
    again = api.batch(f"{node}/temp", lines, if_absent=True)
    assert (reply["published"], again["published"], again["duplicates"]) == (2, 0, 2)


@pytest.mark.parametrize(
    ("bad", "code"),
    [({"tme": 1}, "invalid"), ({"content": "x", "content_type": "image/png"}, "wrong_type")],
)
def test_a_batch_is_all_or_nothing(api, node, bad, code):
    body = '{"content": 1}\n\n' + json.dumps(bad)
    with refused(code) as problem:
        api.post(f"batch/{node}/leaf", body)
    assert problem["line"] == 3
    assert api.get("nodes", prefix=node)["nodes"] == []


def test_a_batch_has_a_limit(api, node):
    with refused("too_large", "10000"):
        api.post(f"batch/{node}", "{}\n" * 10_001)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_batch_as_windows_saves_it(api, node, encoding):
    api.post(f"batch/{node}", '{"content": "Küche"}\r\n\r\n'.encode(encoding))
    assert api.content(node).text == "Küche"


def test_senml(api, node):
    pack = [
        {"bn": "meter/", "bt": 1773147600, "bu": "A", "n": "current", "v": 1.5},
        {"n": "label", "t": -60, "vs": "7"},
    ]
    api.post(f"batch/{node}", pack, headers={"Content-Type": "application/senml+json"})
    assert [(x["node"], x["time"][11:19], x["attributes"]) for x in api.items(node)] == [
        (f"{node}/meter/current", "13:00:00", {"unit": "A", "value": 1.5}),
        (f"{node}/meter/label", "12:59:00", {"unit": "A", "value": "7"}),
    ]


def test_an_export_and_a_listing_can_be_published_again(api, node):
    described = {"attr.room": "hall", "location.floor": "2"}
    contents = {"json": b'{\n "a": 1.50}', "text": "größer\n".encode(), "big": JPEG * 60 + b"!"}
    for name, content in contents.items():
        api.publish(f"{node}/{name}", content, query=described)

    def state():
        return [item | {"seq": 0, "published": 0} for item in api.items(node)]

    before, export = state(), api.send("GET", f"batch/{node}").content
    api.delete(f"nodes/{node}", recursive=True)
    assert api.post("batch", export)["published"] == 3
    assert state() == before
    assert {name: api.content(f"{node}/{name}").content for name in contents} == contents

    assert api.batch("", api.items(f"{node}/text"))["published"] == 1
    assert state() == before
    with refused("invalid", "no content"):
        api.batch("", api.items(f"{node}/big"))


def test_an_export_goes_past_one_page(api, node):
    ids = [f"{n:04}" for n in range(1100)]
    api.publish_ids(node, ids)
    lines = api.send("GET", f"batch/{node}").text.splitlines()
    assert [json.loads(line)["id"] for line in lines] == ids
