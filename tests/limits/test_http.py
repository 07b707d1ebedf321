"""Each limit of docs/limits.md that one HTTP request can reach, at its value and just past it."""

import json

import pytest

from tests.harness.capped import KIB, MIB
from tests.http.api import refused

YEAR = 365 * 86_400


def names(count, prefix="n"):
    return [f"{prefix}{number}" for number in range(count)]


def bulk(size):
    """Attributes whose names and values take `size` bytes."""
    parts = [min(4000, size - start) for start in range(0, size, 4000)]
    return {chr(ord("a") + index): "x" * (part - 1) for index, part in enumerate(parts)}


def nested(depth):
    return "<a xmlns='urn:a'>" + "<a>" * (depth - 1) + "</a>" * depth


def publish(api, node, **line):
    api.batch(node, [{"content": 1, **line}])


def publish_plain(api, node, content, label):
    api.create(node, kind="plain")
    api.publish(node, content, label)


def existing(api, node):
    api.create(node)
    return node


def search(api, node, where):
    api.items(existing(api, node), where=where)


def subscribe(api, node, **options):
    api.create(node, kind="collection")
    api.post(f"subscriptions/{node}", {"options": options})


def route(api, node, name=None, **fields):
    definition = {"kind": "route", "from": existing(api, node), "to": f"{node}-out", **fields}
    api.put(f"processors/{name or node}", definition)


def tell_group(api, node, size):
    api.create(node, kind="collection")
    group = {"kind": "group", "from": node, "to": f"{node}-out", "where": "value > 0"}
    api.put(f"processors/{node}", group)
    api.post(f"members/{node}", {"body": "x" * size})


def register(api, node, name=None, **fields):
    api.put(f"entries/{name or node}", {"nodes": [existing(api, node)], **fields})


def causes(api, node, depth):
    api.publish_ids(node, ["a"])
    api.get(f"causes/{node}", id="a", depth=depth)


def padded(start, size, end):
    return start + " " * (size - len(start) - len(end)) + end


# What is limited: its value, and a request of size `n`. They are listed by the code of the refusal.
INVALID = {
    "node name": (1023, lambda api, node, n: api.create(node.ljust(n, "x"))),
    "item id": (1023, lambda api, node, n: api.publish(node, id="x" * n)),
    "tree depth": (32, lambda api, node, n: api.create(node + "/a" * (n - 1))),
    "title": (4 * KIB, lambda api, node, n: api.create(node, title="x" * n)),
    "description": (4 * KIB, lambda api, node, n: api.create(node, description="x" * n)),
    "language": (4 * KIB, lambda api, node, n: api.create(node, language="x" * n)),
    "payload type": (4 * KIB, lambda api, node, n: api.create(node, payload_type="x" * n)),
    "contacts": (16, lambda api, node, n: api.create(node, contact=names(n, "a@"))),
    "node attributes": (32 * KIB, lambda api, node, n: api.create(node, attributes=bulk(n))),
    "media type": (127, lambda api, node, n: api.create(node, content_type="a/" + "x" * n)),
    "media kind": (127, lambda api, node, n: api.create(node, content_type="x" * n + "/a")),
    "redirect": (
        2 * KIB,
        lambda api, node, n: api.delete(f"nodes/{existing(api, node)}", redirect="x" * n),
    ),
    "attributes": (
        128,
        lambda api, node, n: publish(api, node, attributes=dict.fromkeys(names(n), 1)),
    ),
    "attribute name": (255, lambda api, node, n: publish(api, node, attributes={"x" * n: 1})),
    "attribute text": (4 * KIB, lambda api, node, n: publish(api, node, attributes={"a": "x" * n})),
    "location text": (KIB, lambda api, node, n: publish(api, node, location={"room": "x" * n})),
    "causes": (
        64,
        lambda api, node, n: publish(
            api, node, caused_by=[{"node": "a", "id": x} for x in names(n)]
        ),
    ),
    "item description": (64 * KIB, lambda api, node, n: publish(api, node, attributes=bulk(n))),
    "XML depth": (64, lambda api, node, n: publish_plain(api, node, nested(n), "application/xml")),
    "XML elements": (
        50_000,
        lambda api, node, n: publish_plain(
            api, node, f"<a>{'<b/>' * (n - 1)}</a>", "application/xml"
        ),
    ),
    "SenML unit": (255, lambda api, node, n: api.post(f"batch/{node}", [{"bu": "u" * n, "v": 1}])),
    "NDJSON field": (
        512 * KIB,
        lambda api, node, n: api.post(
            f"batch/{node}", '{"attributes":' + padded("{", n, "}") + "}"
        ),
    ),
    "SenML record": (
        MIB,
        lambda api, node, n: api.post(
            f"batch/{node}", "[" + padded('{"n":"a","v":1', n, "}") + "]"
        ),
    ),
    "ids to read": (1000, lambda api, node, n: api.items(existing(api, node), id=names(n))),
    "latest nodes": (10_000, lambda api, node, n: api.post("latest", {"nodes": names(n)})),
    "points": (10_000, lambda api, node, n: api.get(f"series/{existing(api, node)}", points=n)),
    "steps of causes": (32, causes),
    "subscribed nodes": (100, lambda api, node, n: subscribe(api, node, nodes=names(n))),
    "durable name": (255, lambda api, node, n: subscribe(api, node, durable="x" * n)),
    "last": (100_000, lambda api, node, n: subscribe(api, node, durable=node, start=f"last:{n}")),
    "min_interval": (YEAR, lambda api, node, n: subscribe(api, node, min_interval=n)),
    "bundle_every": (YEAR, lambda api, node, n: subscribe(api, node, bundle_every=n)),
    "token label": (255, lambda api, node, n: api.with_token(label="x" * n)),
    "processor name": (255, lambda api, node, n: route(api, node, "x" * n)),
    "set": (64, lambda api, node, n: route(api, node, set=dict.fromkeys(names(n), "1"))),
    "drop": (64, lambda api, node, n: route(api, node, drop=names(n))),
    "window": (YEAR + 86_400, lambda api, node, n: route(api, node, window={"every": n})),
    "grace": (
        YEAR + 86_400,
        lambda api, node, n: route(api, node, window={"every": 1, "grace": n}),
    ),
    "group message": (4 * KIB, tell_group),
    "entry name": (255, lambda api, node, n: register(api, node, "x" * n)),
    "entry attributes": (4 * KIB, lambda api, node, n: register(api, node, attributes=bulk(n))),
    "lease": (86_400, lambda api, node, n: register(api, node, lease=n)),
    "fresh nodes": (1000, lambda api, node, n: api.post("fresh", {"nodes": names(n)})),
    "fresh timeout": (60, lambda api, node, n: api.post("fresh", {"nodes": [node], "timeout": n})),
}
INVALID_FILTER = {
    "filter": (16 * KIB, lambda api, node, n: search(api, node, padded("a =", n, "1"))),
    "filter depth": (32, lambda api, node, n: search(api, node, "(" * n + "a = 1" + ")" * n)),
    "pattern": (256, lambda api, node, n: search(api, node, f"a LIKE '{'é' * n}'")),
}
TOO_LARGE = {
    "JSON body": (MIB, lambda api, node, n: api.put(f"nodes/{node}", padded("{", n, "}"))),
    "plain content": (MIB, lambda api, node, n: publish_plain(api, node, "x" * n, "text/plain")),
    "batch items": (10_000, lambda api, node, n: api.batch(node, [{"content": 1}] * n)),
    "batch": (
        32 * MIB,
        lambda api, node, n: api.post(f"batch/{node}", padded('{"content":1', n, "}")),
    ),
}
#: How the message spells a limit, where that is not its number.
SPELLED = dict.fromkeys(["min_interval", "bundle_every", "window", "grace"], "a year")
SPELLED["media type"] = SPELLED["media kind"] = "MIME type"

TABLES = {"invalid": INVALID, "invalid_filter": INVALID_FILTER, "too_large": TOO_LARGE}


@pytest.mark.parametrize(
    ("code", "what"), [(code, what) for code, table in TABLES.items() for what in table]
)
def test_a_limit_is_reached_but_not_passed(api, unique, code, what):
    value, attempt = TABLES[code][what]
    attempt(api, unique("at"), value)
    with refused(code, SPELLED.get(what, str(value))):
        attempt(api, unique("past"), value + 1)


def test_a_page_is_cut_and_a_series_is_refused(api, node):
    def reading(second):
        return {"n": "temp", "v": 1, "t": 1_700_000_000 + second}

    api.post(f"batch/{node}", json.dumps([*map(reading, range(10_000))]))
    assert len(api.get(f"series/{node}", bucket=1)["buckets"]) == 10_000
    api.post(f"batch/{node}", json.dumps([reading(10_000)]))
    with refused("invalid", "10000 buckets"):
        api.get(f"series/{node}", bucket=1)
    page = api.get(f"items/{node}", limit=1001)
    assert len(page["items"]) == 1000 and page["next"]


def test_content_without_a_stated_length_is_cut_off_at_the_limit(api, node):
    api.create(node, content_type="application/octet-stream", max_payload_size=2 * MIB)
    api.publish(node, iter([bytes(MIB)] * 2), id="at")
    with refused("too_large", str(2 * MIB)):
        api.publish(node, iter([bytes(MIB)] * 2 + [b"x"]), id="past")
    assert api.ids(node) == ["at"]


def test_nodes_of_a_bundle_an_entry_and_a_move(api, node):
    leaves = names(1001, f"{node}/")
    api.batch(node, [{"node": name, "content": 1} for name in leaves[:1000]])
    api.put(f"entries/{node}", {"nodes": leaves[:1000]})
    with api.events(node, bundle_every="0.5") as stream:
        assert len(stream.next("bundle").data["items"]) == 1000
        api.publish(leaves[1000])
        last = stream.rest()[-1]
    assert last.kind == "error" and "1000 nodes" in last.data["detail"]
    with refused("invalid", "1000 nodes"):
        api.put(f"entries/{node}", {"nodes": leaves})
    with refused("invalid", "1000 children"):
        api.patch(f"nodes/{node}", {"children": []})
    api.patch(f"nodes/{node}", {"children": leaves[:1]})


def test_the_attributes_that_content_adds_stop_at_their_limits(api, node):
    api.publish(node, dict.fromkeys(names(129), 1), id="many")
    api.publish(node, {"k" * 252: dict.fromkeys(range(10, 99), 1)}, id="long")
    counts = {item["id"]: len(item["attributes"]) for item in api.items(node)}
    assert counts == {"many": 128, "long": 8 * KIB // 255}
