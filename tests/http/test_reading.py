import pytest

from tests.http.api import refused


def at(minute):
    return f"2026-03-10T13:{minute:02}:00.000000Z"


@pytest.fixture
def rooms(api, node):
    """Minutes 0 to 5, each with its number as id and value: even in `a`, odd in `b`."""
    lines = [
        {"node": f"{node}/{'ab'[n % 2]}", "id": str(n), "time": at(n), "content": n}
        for n in range(6)
    ]
    api.batch("", lines)
    return node


def test_search(api, rooms):
    assert api.ids(rooms) == list("543210")
    assert api.ids(f"{rooms}/a", order="asc") == list("024")
    assert api.ids(rooms, where="value > 1 AND value != 3") == list("542")
    assert api.ids(rooms, since=at(1), until=at(3)) == list("21")
    assert api.ids(rooms, type="image/*") == []
    assert api.ids(f"{rooms}/a", id=["4", "missing", "0"]) == ["4", "0"]


def test_the_root_is_searched_since_a_span_ago(api, node):
    api.publish(node, node, id="old", time="3h")
    api.publish(node, node, id="new")
    assert api.ids("", where=f"value = '{node}'", since="2h") == ["new"]


def test_paging(api, rooms):
    first = api.get(f"items/{rooms}", limit=4)
    last = api.get(f"items/{rooms}", limit=4, cursor=first["next"])
    assert [item["id"] for item in first["items"] + last["items"]] == list("543210")
    assert last["next"] is None
    with refused("invalid_cursor"):
        api.items(rooms, cursor="nonsense")


@pytest.mark.parametrize("route", ["items/", "events/", "series/", "latest/", "batch/", "nodes"])
def test_a_filter_error_has_its_position(api, route):
    with refused("invalid_filter") as problem:
        api.get(route, where="a = 'é' AND )")
    assert problem["position"] == 12


def test_latest_now_and_in_the_past(api, other, rooms):
    def ids(reply):
        return [item["id"] for item in reply["items"]]

    assert ids(api.get(f"latest/{rooms}")) == ["4", "5"]
    assert ids(api.get(f"latest/{rooms}", as_of=at(2))) == ["2", "1"]
    api.patch(f"nodes/{rooms}/b", {"access_model": "whitelist"})
    nodes = [f"{rooms}/{name}" for name in "abc"]
    reply = other.get("latest", node=nodes)
    assert reply == other.post("latest", {"nodes": nodes})
    assert ids(reply) == ["4"]
    assert [each["code"] for each in reply["refused"]] == ["forbidden", "not_found"]


def test_series(api, rooms):
    series = api.get(f"series/{rooms}", bucket="3m")
    assert series["bucket"] == 180
    assert series["buckets"] == [
        {"time": at(0), "count": 3, "min": 0, "max": 2, "mean": 1, "last": 2},
        {"time": at(3), "count": 3, "min": 3, "max": 5, "mean": 4, "last": 5},
    ]


def test_causes_and_effects(api, node):
    api.publish(f"{node}/motion", id="m")
    api.publish(f"{node}/event", id="e", caused_by=f"{node}/motion@m")
    api.publish(f"{node}/photo", id="p", caused_by=f"{node}/event@e")

    def follow(name, **query):
        return [item["id"] for item in api.get(f"causes/{node}/{name}", **query)["items"]]

    assert follow("photo", id="p") == ["e"]
    assert follow("motion", id="m", direction="effects", depth=2) == ["e", "p"]
