"""The limits past which the store cuts, skips or leaves out, and does not refuse."""

from tests.harness.capped import KIB, MIB
from tests.limits.test_http import bulk, padded
from tests.processors.support import has_published, has_read, route


def test_content_that_is_listed_and_adds_attributes(api, node):
    at, past = (padded('{"a": 1', size, "}") for size in (4 * KIB, 4 * KIB + 1))
    api.publish(node, at, "application/json", id="at")
    api.publish(node, past, "application/json", id="past")
    listed = {item["id"]: (item.get("content"), item["attributes"]) for item in api.items(node)}
    assert listed == {"at": ({"a": 1}, {"a": 1}), "past": (None, {"a": 1})}
    assert api.content(node, id="past").text == past


def test_json_that_adds_attributes(api, node):
    for name, size in (("at", 64 * KIB), ("past", 64 * KIB + 1)):
        api.publish(node, padded('{"a": 1', size, "}"), "application/json", id=name)
    assert api.ids(node, where="a = 1") == ["at"]


def test_text_that_becomes_the_value(api, node):
    api.publish(node, "x" * 256, id="at")
    api.publish(node, "x" * 257, id="past")
    assert api.ids(node, where="value IS NOT NULL") == ["at"]


def test_joined_text(api, node):
    api.publish(node, id="a", query={"attr.a": "x" * (4 * KIB - 1)})
    assert api.ids(node, where="a || 'y' IS NULL") == []
    assert api.ids(node, where="a || 'yz' IS NULL") == ["a"]


def test_the_bytes_of_a_page(api, node):
    # With the 64 bytes that each item counts, 128 of these are 8 MiB.
    line = {"content_type": "text/plain", "attributes": bulk(64 * KIB - 64)}
    api.batch(node, [line] * 128)
    assert api.get(f"items/{node}", limit=1000)["next"] is None
    api.batch(node, [line])
    page = api.get(f"items/{node}", limit=1000)
    assert len(page["items"]) == 128
    assert len(api.items(node, cursor=page["next"])) == 1


def test_effects(api, node):
    def effects():
        found = api.get(f"causes/{node}", id="cause", direction="effects", limit=1001)
        return len(found["items"]), found["truncated"]

    effect = {"content": 1, "caused_by": [{"node": node, "id": "cause"}]}
    api.batch(node, [{"id": "cause", "content": 1}] + [effect] * 1000)
    assert effects() == (1000, False)
    api.batch(node, [effect])
    assert effects() == (1000, True)


def test_content_that_a_route_edits(api, node):
    api.create(node, content_type="application/json")
    route(api, node, node, f"{node}-out", drop=["secret"])
    for size in (4 * MIB, 4 * MIB + 1):
        api.publish(node, padded('{"secret": 1, "a": 2', size, "}"), id=size)
    stats = has_read(api, node, 2)["stats"]
    assert (stats["published"], stats["skipped"]) == (1, 1)
    assert str(4 * MIB) in stats["last_problem"]
    assert [item["content"] for item in api.items(f"{node}-out")] == [{"a": 2}]


def test_open_windows(api, node):
    def observe(seconds):
        api.post(f"batch/{node}", [{"n": "a", "v": n, "t": 1_700_000_000 + n} for n in seconds])

    api.create(node, kind="collection")
    route(api, node, node, f"{node}-out", window={"every": 1, "grace": 86_400})
    observe(range(256))
    assert has_read(api, node, 256)["stats"]["published"] == 0
    observe([256])
    assert has_published(api, node, 1)["stats"]["read"] == 257
    assert [item["content"]["max"] for item in api.items(f"{node}-out")] == [0]
