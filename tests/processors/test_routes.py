import json
import random

from tests.harness import Store
from tests.http.api import JPEG, Api, refused
from tests.processors.support import contents, has_published, has_read, in_order, route, status

NOON = "2026-03-10T12:00:00.000000Z"


def test_celsius_in_fahrenheit_out_and_no_name(api, other, node):
    api.create(f"{node}/in", content_type="application/json", access_model="whitelist")
    steps = {"set": {"f": "c * 9 / 5 + 32"}, "drop": ["c", "patient"], "where": "c > 0"}
    route(api, node, f"{node}/in", f"{node}/out", **steps)
    api.publish(f"{node}/in", {"c": -5})
    extra = {"attr.patient.id": "p7", "attr.bed": "3", "location.room": "12"}
    source = api.publish(f"{node}/in", {"c": 20, "patient": {"name": "P"}}, time=NOON, query=extra)
    has_published(api, node, 1)
    [item] = api.items(f"{node}/out")
    assert (item["content"], item["attributes"]) == ({"f": 68}, {"f": 68, "bed": 3})
    assert (item["time"], item["location"]) == (NOON, {"room": "12"})
    assert item["caused_by"] == [{"node": f"{node}/in", "id": source["id"]}]
    with refused("forbidden"):
        other.items(f"{node}/out")


def test_a_subtree_goes_to_a_collection_with_nodes_made_later(api, node):
    api.publish(f"{node}/in/old", "history")
    api.create(f"{node}/out", kind="collection")
    route(api, node, f"{node}/in", f"{node}/out", start="beginning", drop=["who"])
    film = JPEG * 300
    api.publish(f"{node}/in/door/camera", film, query={"attr.who": "x"})
    api.create(f"{node}/in/plain", kind="plain")
    api.publish(f"{node}/in/plain", "<r xmlns='urn:x' who='x'>1</r>")
    has_published(api, node, 3)
    assert contents(api, f"{node}/out/old") == ["history"]
    assert api.content(f"{node}/out/door/camera").content == film
    assert api.items(f"{node}/out/door/camera")[0]["attributes"] == {}
    assert api.get(f"nodes/{node}/out/plain")["kind"] == "plain"
    assert "who" not in contents(api, f"{node}/out/plain")[0]


def test_large_json_is_redacted_and_what_cannot_be_is_withheld(api, node):
    api.create(f"{node}/in", content_type="application/json")
    route(api, node, f"{node}/in", f"{node}/out", drop=["patient"])
    for size in (5_000_000, 2_000_000):
        api.publish(f"{node}/in", json.dumps({"patient": "P", "notes": "x" * size}))
    info = has_read(api, node, 2)
    assert (info["state"], info["stats"]["skipped"]) == ("running", 1)
    assert api.content(f"{node}/out").json() == {"notes": "x" * 2_000_000}


def test_cycles_and_missing_rights_are_refused(api, other, node):
    for leaf in "abc":
        api.create(f"{node}/{leaf}")
    route(api, f"{node}1", f"{node}/a", f"{node}/b")
    route(api, f"{node}2", f"{node}/b", f"{node}/c")
    for source, target in [("/c", "/a"), ("/a", "/a"), ("", "/new/leaf"), ("/c", "/a-cont")]:
        with refused("conflict", "cycle"):
            route(api, node, node + source, node + target)
    with refused("forbidden", "publish"):
        route(other, node, f"{node}/a", f"{node}/c")
    api.affiliate(f"{node}/a", other, "outcast")
    with refused("forbidden", "read"):
        route(other, node, f"{node}/a", f"{node}-mine")
    with refused("invalid", "drops"):
        route(api, node, f"{node}/a", f"{node}/c", drops=["x"])
    with refused("not_found"):
        other.delete(f"processors/{node}1")


def test_a_move_that_closes_a_cycle_stops_the_route(api, node):
    api.create(f"{node}/in/a")
    api.create(f"{node}/out")
    route(api, node, f"{node}/in", f"{node}/out")
    api.patch(f"nodes/{node}/out", {"parent": f"{node}/in"})
    assert "cycle" in status(api, node, lambda info: info["error"], "the error")["error"]


def test_a_failing_route_waits_and_stops_nothing_else(api, other, node):
    api.create(f"{node}/in")
    route(other, node, f"{node}/in", f"{node}-bob")
    route(api, node, f"{node}/in", f"{node}/out")
    api.affiliate(f"{node}/in", other, "outcast")
    api.publish(f"{node}/in", "1")
    has_published(api, node, 1)
    info = status(other, node, lambda info: info["state"] == "failing", "the failure")
    assert "outcast" in info["error"]
    assert info["stats"]["published"] == 0
    api.affiliate(f"{node}/in", other, "none")
    assert has_published(other, node, 1)["state"] == "running"


def test_windows_summarise_and_count_late_items(api, node):
    def reading(second, value):
        return {"content": value, "time": f"2026-03-10T12:0{second // 60}:{second % 60:02}Z"}

    api.create(f"{node}/in")
    route(api, node, f"{node}/in", f"{node}/out", window={"every": 60, "grace": 0.2})
    api.batch(f"{node}/in", [reading(0, 1), reading(61, 10), reading(59, 5), reading(2, "off")])
    has_published(api, node, 2)
    api.batch(f"{node}/in", [reading(30, 99)])
    stats = has_read(api, node, 5)["stats"]
    assert (stats["late"], stats["skipped"]) == (1, 1)
    assert in_order(api, f"{node}/out")[0]["time"] == NOON
    assert contents(api, f"{node}/out") == [
        {"count": 2, "min": 1, "max": 5, "mean": 3},
        {"count": 1, "min": 10, "max": 10, "mean": 10},
    ]


def test_each_input_has_its_effect_once_across_crashes(store):
    api, dice = Api.of(store, "alice"), random.Random(7)
    api.create("in/a")
    route(api, "first", "in", "middle")
    api.create("middle")
    route(api, "second", "middle", "out")
    sent = 0
    for _ in range(5):
        count = dice.randrange(200, 900)
        api.publish_ids("in/a", [str(n) for n in range(sent, sent + count)])
        sent += count
        store.kill()
        store.start()
    assert has_published(api, "second", sent)["lag"] == 0
    assert contents(api, "out") == [str(n) for n in range(sent)]


def test_one_of_two_instances_runs_a_route(postgres):
    database = postgres.create_database()
    with Store(None, database) as first, Store(None, database) as second:
        apis = [Api.of(first, "alice"), Api.of(second, "alice")]
        apis[0].create("in")
        route(apis[1], "copy", "in", "out")
        for n in range(40):
            apis[n % 2].publish("in", str(n))
        first.kill()
        apis[1].publish("in", "40")
        has_published(apis[1], "copy", 41)
        assert contents(apis[1], "out") == [str(n) for n in range(41)]
