from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness import Store
from tests.http.api import Api, refused
from tests.processors.support import calls_to, route


@pytest.fixture
def shared_store(store):
    """A stream or subscription that another test leaves on the root would count as demand."""
    return store


def source(api, name, *nodes, **more):
    for node in nodes:
        api.create(node)
    return api.put(f"entries/{name}", {"nodes": list(nodes), "on_demand": True} | more)


def wanted(calls):
    return calls.next("demand").data["demand"]


def test_a_producer_hears_of_the_first_consumer_and_the_last(api, other, node):
    leaf = f"{node}/temp"
    assert source(api, node, leaf, f"{node}/idle")["demand"] == []
    with calls_to(api, node) as calls, other.events(node, passive="true") as _passive:
        assert wanted(calls) == []
        with other.events(leaf, min_interval=5, where="value > 20") as _stream:
            demand = {"node": leaf, "consumers": 1, "interval": 5, "every_item": False}
            assert wanted(calls) == [demand | {"where": "value > 20"}]
            route(api, node, leaf, f"{node}/out", where="value < 0")
            [both] = wanted(calls)
            assert (both["consumers"], both["every_item"]) == (2, True)
            assert both["where"] == "(value < 0) OR (value > 20)"
            api.delete(f"processors/{node}")
            assert wanted(calls)[0]["consumers"] == 1
        assert wanted(calls) == []


def test_a_consumer_that_came_first_or_on_another_instance_counts(postgres):
    database = postgres.create_database()
    with Store(None, database) as first, Store(None, database) as second:
        here, there = Api.of(first, "alice"), Api.of(second, "alice")
        here.create("lab", kind="collection")
        with there.events("lab") as stream:
            source(here, "probe", "lab/probe")
            assert stream.next("node").data == {"node": "lab/probe", "change": "created"}
            with calls_to(here, "probe") as calls:
                assert (wanted(calls) or wanted(calls))[0]["node"] == "lab/probe"


def test_fresh_values_come_by_the_deadline_and_the_silent_are_named(api, other, node):
    a, b, mute, plain, closed = (f"{node}/{leaf}" for leaf in ["a", "b", "m", "p", "x"])
    source(api, node, a, b)
    source(api, f"{node}-mute", mute)
    api.publish(plain)
    source(api, f"{node}-closed", closed)
    api.affiliate(closed, other, "outcast")
    with calls_to(api, node) as calls, ThreadPoolExecutor() as pool:
        wanted(calls)
        asking = pool.submit(other.post, "fresh", {"nodes": [node, plain, closed], "timeout": 3})
        assert calls.next("read").data["nodes"] == [a, b]
        api.batch(node, [{"node": a, "content": "1"}, {"node": b, "content": "2"}])
        fresh = asking.result()
    assert [item["content"] for item in fresh["items"]] == ["1", "2"]
    assert (fresh["silent"], fresh["unserved"]) == ([mute], [plain])
    assert [(each["node"], each["code"]) for each in fresh["refused"]] == [(closed, "forbidden")]


def test_the_directory_lists_and_watches_on_leases(api, other, node):
    def present(who):
        return [(row["name"], row["role"]) for row in who.get(f"directory/{node}")["participants"]]

    api.create(f"{node}/open")
    api.create(f"{node}/closed", content_type="text/plain", access_model="whitelist")
    with other.events(node, directory="true") as watching:
        api.put(f"entries/{node}-hidden", {"nodes": [f"{node}/open"], "listed": False})
        api.put(f"entries/{node}-private", {"nodes": [f"{node}/closed"]})
        other.put(f"entries/{node}", {"nodes": [node], "role": "consumer"})
        assert watching.next("join").data["jid"] == other.jid
        assert present(other) == [(node, "consumer")]
        assert present(api) == [(node, "consumer"), (f"{node}-private", "producer")]
        with refused("not_found"):
            api.delete(f"entries/{node}")
        with refused("forbidden"):
            other.put(f"entries/{node}-forged", {"nodes": [f"{node}/open"]})
        other.put(f"entries/{node}", {"nodes": [node], "role": "consumer", "lease": 1})
        assert watching.next("leave").data["name"] == node
    assert present(other) == []
