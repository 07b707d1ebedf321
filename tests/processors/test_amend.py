"""Windows that late items correct."""

import random

import pytest

from tests.history.aging import HOUR, line, on, warnings
from tests.http.api import Api
from tests.processors.support import has_published, has_read, in_order, route, status

AMENDING = {"every": HOUR, "grace": 0.1, "amend": True}


def summaries(api, node):
    """By their start, of which each may have only one."""
    items = in_order(api, node) if api.reply("GET", f"nodes/{node}").is_success else []
    assert len({item["time"] for item in items}) == len(items)
    return {item["time"]: item["content"] for item in items}


def settled(api, name, target, count):
    def has_all(_):
        return sum(each["count"] for each in summaries(api, target).values()) >= count

    assert status(api, name, has_all, f"{count} readings in summaries")["stats"]["late"] == 0
    return summaries(api, target)


def summary(values):
    figures = {"count": len(values), "min": min(values), "max": max(values)}
    return pytest.approx(figures | {"mean": sum(values) / len(values)})


def test_history_imported_sensor_by_sensor_is_summarised_whole(store):
    """There are more hours than can be open at once, and the store crashes after each sensor."""
    api, dice, hours = Api.of(store, "alice"), random.Random(5), range(300)
    values = [[dice.randrange(100) for _ in hours] for _ in range(3)]
    api.create("in", kind="collection")
    route(api, "hourly", "in", "out", window=AMENDING)
    for n, own in enumerate(values):
        api.batch(f"in/s{n}", [line(0, hour * HOUR + n, value=own[hour]) for hour in hours])
        store.kill()
        store.start()
    expected = {on(0, hour * HOUR): summary([own[hour] for own in values]) for hour in hours}
    assert settled(api, "hourly", "out", 900) == expected


def test_a_late_item_replaces_the_summary_for_subscribers_too(api, node):
    source, target = f"{node}/in", f"{node}/out"
    api.batch(source, [line(0, 0, value=10), line(1, 0, value=1)])
    route(api, node, source, target, window=AMENDING, start="beginning")
    settled(api, node, target, 2)
    with api.events(target) as stream:
        api.batch(source, [line(0, 60, value=20)])
        item = stream.next("item").data
    assert (item["id"], item["time"], item["content"]) == (on(0), on(0), summary([10, 20]))
    assert summaries(api, target) == {on(0): summary([10, 20]), on(1): summary([1])}


def test_a_route_can_begin_to_amend(api, node):
    source, target = f"{node}/in", f"{node}/out"
    api.batch(source, [line(0, 0, value=10)])
    route(api, node, source, target, window=AMENDING | {"amend": False}, start="beginning")
    has_published(api, node, 1)
    api.batch(source, [line(0, 1, value=99)])
    assert "amend" in warnings(has_read(api, node, 2))
    assert warnings(route(api, node, source, target, window=AMENDING)) == ""
    api.batch(source, [line(0, 2, value=20)])
    has_published(api, node, 2)
    assert summaries(api, target) == {on(0): summary([10, 20])}


def test_a_route_that_is_declared_anew_counts_nothing_twice(api, node):
    source, target = f"{node}/in", f"{node}/out"
    api.batch(source, [line(0, 0, value=10), line(1, 0, value=1)])
    route(api, node, source, target, window=AMENDING, start="beginning")
    has_published(api, node, 2)
    api.delete(f"processors/{node}")
    route(api, node, source, target, window=AMENDING, start="beginning")
    has_published(api, node, 2)
    assert summaries(api, target) == {on(0): summary([10]), on(1): summary([1])}


def test_mixing_sensors_is_warned_of(api, node):
    for n in range(2):
        api.batch(f"{node}/in/s{n}", [line(0, 0, value=n)])
    mixing = route(api, f"{node}-mixed", f"{node}/in", f"{node}/mixed", window=AMENDING)
    assert "mixes" in warnings(mixing)
    api.create(f"{node}/each", kind="collection")
    apart = route(api, node, f"{node}/in", f"{node}/each", window=AMENDING, start="beginning")
    assert warnings(apart) == ""
    for n in range(2):
        assert settled(api, node, f"{node}/each/s{n}", 1) == {on(0): summary([n])}
