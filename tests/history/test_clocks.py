"""Wrong clocks: a sensor's, and the store's own."""

import itertools

import pytest

from tests.harness import wait_until
from tests.harness.clock import ShiftedClockStore
from tests.history.aging import DAY, HOUR, from_now, hourly, per_day, stored
from tests.http.api import Api
from tests.privacy.support import trail
from tests.processors.support import contents, has_published, has_read

YEAR = 365 * DAY
LEAVES = ["expiring", "kept", "summarised"]


def latest(api, collection, leaf):
    """The leaf's latest content, on which all ways of asking must agree."""
    [item] = api.get(f"latest/{collection}")["items"]
    assert api.get("latest", node=leaf)["items"] == [item]
    [listed] = api.get("nodes", prefix=leaf, latest="true")["nodes"]
    assert listed["latest"]["id"] == item["id"]
    assert api.content(leaf).text == item["content"]
    return item["content"]


def declare_group(api, node):
    group = {"kind": "group", "from": f"{node}/in", "to": f"{node}/hot", "where": "value > 30"}
    api.put(f"processors/{node}", group)


def changes(api, node, count):
    has_published(api, node, count)
    return [each["event"] for each in contents(api, f"{node}/hot")]


def test_a_reading_from_the_future_is_not_the_latest(shared_store, node):
    api, leaf = Api.of(shared_store, "alice"), f"{node}/in/temp"
    assert api.publish(leaf, "20", id="wrong", time=from_now(10 * YEAR))["time_warning"] == "ahead"
    assert latest(api, f"{node}/in", leaf) == "20"
    declare_group(api, node)
    assert "time_warning" not in api.publish(leaf, "35")
    assert latest(api, f"{node}/in", leaf) == "35"
    assert changes(api, node, 1) == ["enter"]

    api.publish(leaf, "0", id="again", time=from_now(11 * YEAR))
    assert api.publish(leaf, "1", time="1970-01-01T00:00:09Z")["time_warning"] == "behind"
    has_read(api, node, 3)
    assert (latest(api, f"{node}/in", leaf), changes(api, node, 1)) == ("35", ["enter"])
    assert api.ids(leaf, since=from_now(DAY)) == ["again", "wrong"]
    stats = api.get(f"nodes/{leaf}")["stats"]
    assert (stats["items_ahead"], stats["items_behind"]) == (2, 1)

    assert "time_warning" not in api.publish(leaf, "21", time=from_now(240))
    assert changes(api, node, 2) == ["enter", "leave"]
    assert api.delete(f"items/{leaf}", since=from_now(DAY)) == {"deleted": 2}
    assert "items_ahead" not in api.get(f"nodes/{leaf}")["stats"]


def test_a_group_that_is_declared_later_passes_over_it_too(shared_store, node):
    api = Api.of(shared_store, "alice")
    api.publish(f"{node}/in/temp", "35")
    api.publish(f"{node}/in/temp", "20", time=from_now(10 * YEAR))
    declare_group(api, node)
    assert changes(api, node, 1) == ["enter"]


@pytest.mark.parametrize("step", [120, HOUR])
def test_the_stores_clock_stepping_back_pins_no_value(step):
    with ShiftedClockStore() as store:
        api = Api.of(store, "alice")
        api.publish("home/in/temp", "20")
        declare_group(api, "home")
        store.shift(-step)
        api.publish("home/in/temp", "35")
        assert latest(api, "home/in", "home/in/temp") == "35"
        assert changes(api, "home", 1) == ["enter"]
        api.publish("home/in/temp", "21")
        assert latest(api, "home/in", "home/in/temp") == "21"
        assert changes(api, "home", 2) == ["enter", "leave"]


def fill(store):
    api = Api.of(store, "alice")
    for leaf, setting in zip(LEAVES, ["item_expire", "keep", "keep_raw"], strict=True):
        api.create(leaf, content_type="application/json", **{setting: 30 * DAY})
        api.batch(leaf, hourly(0, 18))
    api.publish("dated", expires=from_now(30 * DAY))
    api.patch("nodes/dated", {"title": "Audited"})
    return api


def let_retention_run(store, api):
    """Waits until the store has seen the jump, and has had time for a round of removal."""
    store.wait_for_log("the clock has jumped")
    with api.events("dated", duration=2.5) as stream:
        stream.rest()


def check_whole(api):
    assert [len(api.items(leaf)) for leaf in [*LEAVES, "dated"]] == [48, 48, 48, 1]
    assert trail(api, "dated", action="configure")


def test_a_moment_a_year_ahead_removes_nothing(database):
    with ShiftedClockStore(None, database) as store:
        api = fill(store)
        store.shift(YEAR)
        assert api.items("expiring") == []
        api.publish("meanwhile/temp", "20")
        let_retention_run(store, api)
        store.shift(0)
        check_whole(api)
        api.publish("meanwhile/temp", "21")
        assert latest(api, "meanwhile", "meanwhile/temp") == "21"
        # With the clock right again, nothing is held any more.
        api.patch("nodes/kept", {"keep": "10d"})
        store.run("compact")
        assert len(api.items("kept")) == 24


def test_a_start_a_year_ahead_holds_removal_for_a_day():
    with ShiftedClockStore() as store:
        api = fill(store)
        store.stop()
        store.shift(YEAR)
        store.start()
        let_retention_run(store, api)
        assert [stored(api, leaf) for leaf in LEAVES] == [48, 48, 48]

        hours = itertools.count()

        def is_tidy():
            store.shift(YEAR + next(hours) * 2 * HOUR)
            return not any(stored(api, leaf) for leaf in LEAVES)

        wait_until(is_tidy, "the hold to end")
        assert per_day(api, "summarised") == {0: 24, 18: 24}
