"""Which attributes there are, near misses of their names, and who may learn them."""

import itertools

import pytest

from tests.history.asking import lines_of, log, log_in_rows
from tests.history.support import JSON, at
from tests.http.api import Api, refused


@pytest.fixture
def api(shared_store):
    return Api.of(shared_store, "alice")


@pytest.fixture(params=["rows", "sealed"])
def fields_of(request, api, node):
    """Publishes contents by their second, and gives their fields by name."""

    def publish_and_ask(contents, media=JSON):
        if request.param == "rows":
            log_in_rows(api, node, lines_of(contents, media))
        else:
            log(api, node, contents, media)
        return {field.pop("name"): field for field in api.get(f"fields/{node}")["fields"]}

    return publish_and_ask


def names(api, node, **query):
    return [field["name"] for field in api.get(f"fields/{node}", **query)["fields"]]


def test_json_fields_are_described_in_the_payloads_order(fields_of, api, node):
    contents = {
        n: {"zone": f"z{n % 3}", "temp": n / 2 - 5, "am": {"on": n > 0, "at": at(n)}}
        for n in range(600)
    }
    contents[599]["temp"] = "unavailable"
    found = fields_of(contents)
    assert list(found) == ["zone", "temp", "am.on", "am.at"]
    assert found["temp"] == {
        "types": ["number", "text"],
        "count": 600,
        "min": -5,
        "max": 294,
        "last_seen": at(599),
        "last": "unavailable",
    }
    others = [found[name] for name in ("zone", "am.on", "am.at")]
    assert [(x["types"], x["min"], x["last"]) for x in others] == [
        (["text"], None, "z2"),
        (["boolean"], None, True),
        (["time"], None, at(599)),
    ]
    temp = api.get(f"fields/{node}", since=at(10), until=at(21))["fields"][1]
    assert [temp[key] for key in ("count", "min", "max", "last_seen")] == [11, 0, 5, at(20)]


def test_xml_fields_are_in_the_documents_order(fields_of):
    document = "<r unit='C'><temperature>{0}</temperature><hum>4</hum><temp>{0}</temp></r>"
    found = fields_of({n: document.format(n) for n in range(600)}, "application/xml")
    assert [name.rpartition(".")[2] for name in found] == ["unit", "temperature", "hum", "temp"]
    assert [field["max"] for field in found.values()] == [None, 599, 4, 599]


def test_keys_that_come_and_go_keep_their_place(fields_of):
    def report(n):
        rare = {"battery": 100 - n // 100} if n % 100 == 50 else {}
        return {"temperature": n, **rare, "linkquality": 80} if n % 7 else {"linkquality": 70}

    found = fields_of({n: report(n) for n in range(600)})
    assert [(name, x["count"], x["last_seen"]) for name, x in found.items()] == [
        ("temperature", 514, at(599)),
        ("battery", 5, at(550)),
        ("linkquality", 600, at(599)),
    ]


def test_a_subtree_counts_together_and_deleted_items_do_not(api, node):
    log(api, f"{node}/a", {n: {"t": n} for n in range(600)})
    log(api, f"{node}/b/c", {700: {"t": -1, "h": 2}})
    assert names(api, node) == ["t", "h"]
    assert names(api, node, until=at(700)) == ["t"]
    assert api.get(f"fields/{node}", since=at(701)) == {"fields": [], "truncated": False}
    api.delete(f"items/{node}/a", since=at(500))
    t = api.get(f"fields/{node}")["fields"][0]
    assert (t["count"], t["min"], t["max"], t["last"]) == (501, -1, 499, -1)


def test_an_empty_answer_names_a_near_miss(api, node):
    log(api, f"{node}/air", {0: {"p1": 5, "id": 7, "AM2301": {"Temperature": 20}, "pm2-5": 3}})
    for where, hint in [
        ("P1 > 3", "p1"),
        ("id = 7", "attr.id"),
        ("temperature > 3", "AM2301.Temperature"),
        ("pm2_5 > 1", 'attr."pm2-5"'),
    ]:
        [warning] = api.get(f"items/{node}", where=where)["warnings"]
        assert warning.endswith(f" {hint}.")
        assert api.items(node, where=f"{hint} > 1")
    for where in ("p1 > 9", "p1 > 3", "unrelated = 1", "P1 > 3 OR p1 > 3"):
        assert "warnings" not in api.get(f"items/{node}", where=where)
    assert "have p1" in api.get(f"series/{node}", attribute="P1")["warnings"][0]
    assert "have p1" in api.get(f"series/{node}", attribute="id", where="P1 > 3")["warnings"][0]
    assert "p1" in api.get(f"series/{node}")["warnings"][0]


def test_a_stranger_learns_nothing_of_what_is_closed(store):
    alice, bob = Api.of(store, "alice"), Api.of(store, "bob")
    log(alice, "site/hall", {0: {"temp": 20}, 60: {"temp": 21}})
    figures = {"with": "sum,increase,integral,p95", "attribute": ["temp", "glucose", "Glucose"]}
    questions = [
        ("fields", {}),
        ("series", {}),
        ("series", figures | {"since": at(30), "until": at(9000)}),
        ("series", figures | {"by": "node"}),
        ("series", figures | {"by": "node", "format": "csv"}),
        ("items", {"where": "Glucose > 0"}),
        ("items", {"where": "id = 7"}),
    ]

    def answers(api):
        asked = itertools.product(questions, ["", "site"])
        replies = [api.send("GET", f"{route}/{top}", query=query) for (route, query), top in asked]
        return [(reply.text, reply.headers.get_list("ctxstore-warning")) for reply in replies]

    before = answers(bob)
    limited, _ = alice.with_token(subtree="site/hall", access="read")
    alice.create("site/ward", kind="collection", private=True)
    alice.create("site/listed", content_type=JSON, access_model="whitelist")
    for leaf in ("site/ward/bed", "site/listed"):
        log(alice, leaf, {n * 10: {"glucose": n, "temp": 37, "id": 7} for n in range(600)})
        log(alice, leaf, {90_000: {"glucose": 1}})
    assert answers(bob) == before
    assert all(own != other for own, other in zip(answers(alice), before, strict=True))
    assert names(limited, "") == ["temp"]
    for route in ("fields", "series", "states"):
        with refused("node_not_found"):
            bob.get(f"{route}/site/ward/bed")
        for closed in ("site/ward", "site/listed"):
            with refused("forbidden"):
                bob.get(f"{route}/{closed}")
