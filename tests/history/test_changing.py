"""Replacing, removing and erasing items that are sealed."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.conftest import ADMIN_FLAGS
from tests.harness import wait_until
from tests.harness.clock import FrozenClockStore
from tests.history import answers, messy
from tests.history.messy import item_id
from tests.history.support import at, numbers, reading, sqlite_rows
from tests.http.api import Api, refused

WITH_REMOVED_ITEMS = "SELECT count(*) FROM segments WHERE removed IS NOT NULL"


def replace(api):
    lines = [{"id": item_id(n), "time": at(n), "content": {"temp": n}} for n in range(20, 150)]
    return [
        api.publish("site/text", "new", id=item_id(13), time=at(7)),
        api.batch("site/json", lines),
        api.batch("site/json", lines[:3] + lines[:70]),
    ]


def publish_if_absent(api):
    lines = [{"id": item_id(n), "time": at(n), "content": "new"} for n in range(150, 330)]
    single = api.publish("site/text", "ignored", id=item_id(26), if_absent=True)
    batch = api.batch("site/text", lines, if_absent=True)
    assert (single["duplicate"], batch["duplicates"]) == (True, messy.ITEMS - 150)
    return [single, batch]


def retract(api):
    with refused("item_not_found"):
        api.delete("items/site/xml", id=[item_id(39), "unknown"])
    api.delete("items/site/xml", id=[item_id(n) for n in (0, 13, 50, 79, 229)])
    with refused("item_not_found"):
        api.delete("items/site/xml", id=item_id(13))
    # The newest of this node are then sealed ones.
    api.delete("items/site/bytes", id=[item_id(n) for n in (3, *range(200, messy.ITEMS))])
    line = {"id": item_id(13), "time": at(1), "content": "<r xmlns='urn:example:1'/>"}
    return api.batch("site/xml", [line], if_absent=True)


def trim(api):
    removed = api.patch("nodes/site/json", {"max_items": 101})["removed_items"]
    assert removed == messy.ITEMS - 101
    return api.batch("site/json", map(reading, range(30)))


def purge(api):
    api.delete("items/site/xml", all=True)
    line = {"id": item_id(26), "time": at(1), "content": "<r xmlns='urn:example:1'/>"}
    return api.batch("site/xml", [line], if_absent=True)


def test_changes_to_sealed_items_end_as_they_do_in_rows(history, in_rows):
    messy.publish(history.store, in_rows=False)
    history.compact()
    assert history.sealed() > 3 * messy.ITEMS
    for change in (replace, publish_if_absent, retract, trim, purge):
        print(change.__name__)
        assert change(history.api) == change(in_rows)
        answers.check_alike(history.api, in_rows)
    history.store.restart()
    answers.check_alike(history.api, in_rows)
    history.compact()
    answers.check_alike(history.api, in_rows)
    history.check_tables()


def test_only_its_publisher_retracts_a_sealed_item_without_further_rights(history):
    bob = Api.of(history.store, "bob")
    history.fill("log", range(100))
    history.api.affiliate("log", bob, "publish-only")
    bob.batch("log", map(reading, range(100, 200)))
    history.compact()
    assert history.sealed() == 199
    with refused("forbidden"):
        bob.delete("items/log", id="r99")
    bob.delete("items/log", id="r100")
    history.check_readings("log", [*range(100), *range(101, 200)])


def test_a_full_node_drops_its_oldest_sealed_items(history):
    history.api.create("log", content_type="application/json", max_items=1100)
    history.fill("log", range(1100), batch=220)
    assert history.sealed() > 1000
    history.api.delete("items/log", id="r1")
    history.fill("log", range(1100, 1103), batch=1)
    history.check_readings("log", range(3, 1103))
    history.fill("log", range(1103, 1600))
    history.check_readings("log", range(500, 1600))
    with history.api.events("log", start="beginning") as stream:
        assert stream.ids(3) == ["r500", "r501", "r502"]
    history.compact()
    history.check_readings("log", range(500, 1600))
    wait_until(lambda: history.sealed() + history.rows() == 1100, "the dropped items to go")


def test_item_expire_cuts_a_segment_in_two(new_store, database, history_of):
    earlier = datetime.now(UTC) - timedelta(days=2)
    past = FrozenClockStore(None, database, flags=ADMIN_FLAGS, now=earlier)
    with past:
        history_of(past).fill("log", range(150))
    history = history_of(new_store(None, database, flags=ADMIN_FLAGS))
    history.fill("log", range(150, 300))
    history.compact()
    assert (history.segments(), history.sealed()) == (1, 299)

    day = {"item_expire": 86_400}
    assert history.api.patch("nodes/log", day, dry_run=True)["removed_items"] == 150
    history.check_readings("log", range(300))
    assert history.api.patch("nodes/log", day)["removed_items"] == 150
    assert numbers(history.api.items("log", id=["r149", "r150"])) == [150]
    wait_until(lambda: history.stats("log")["items"] == 150, "the counter to follow")
    history.check_readings("log", range(150, 300))

    history.api.patch("nodes/log", {"item_expire": 1})
    wait_until(lambda: history.sealed() + history.rows() == 0, "all items to expire")
    history.check_readings("log", [])


@pytest.mark.parametrize("route", ["items/log", "nodes/log"])
def test_purging_or_deleting_a_node_frees_its_segments_alone(history, route):
    history.fill("log", range(300), batch=100)
    history.fill("other", range(100))
    history.api.delete(route, **({"all": True} if route == "items/log" else {}))
    assert history.api.batch("log", [reading(5)], if_absent=True)["published"] == 1
    history.check_readings("log", [5])
    wait_until(lambda: history.sealed() + history.rows() == 101, "the segments to go")
    history.check_readings("other", range(100))
    history.check_tables()


def test_erasing_takes_an_item_out_of_its_segment_and_of_later_backups(history, tmp_path):
    # The id is the greatest, and so is spelled out in the segment's row.
    secret = {"id": "zq8Xv3-patient", "time": at(50), "content": {"name": "Wk9pQz7-Jane"}}
    history.api.batch("log", [*map(reading, range(50)), secret, *map(reading, range(50, 200))])
    history.compact()
    assert history.sealed() == 200
    history.api.delete("items/log", id="r7")
    history.api.delete("items/log", id=secret["id"], erase=True)

    assert (history.number(WITH_REMOVED_ITEMS), history.sealed()) == (0, 198)
    history.check_readings("log", [n for n in range(200) if n != 7])
    history.check_tables()
    backup = tmp_path / "later.backup"
    history.store.run("backup", str(backup))
    assert sqlite_rows(backup, WITH_REMOVED_ITEMS) == [(0,)]
    assert sqlite_rows(backup, "SELECT sum(items) FROM segments") == [(198,)]
    kept = sqlite_rows(backup, "SELECT * FROM segments JOIN segment_data USING (id)")
    assert not any(trace in repr(kept) for trace in ("zq8Xv3", "Wk9pQz7"))
    for file in [backup, *tmp_path.glob("store.db*")]:
        assert b"Wk9pQz7" not in file.read_bytes(), file


@pytest.mark.parametrize("route", ["items/log", "nodes/log"])
def test_erasing_a_node_leaves_no_segment(history, route):
    history.fill("log", range(300), batch=100)
    assert history.segments() > 0
    history.api.delete(route, erase=True, **({"all": True} if route == "items/log" else {}))
    assert (history.segments(), history.rows()) == (0, 0)
    history.check_tables()


def test_erasing_reaches_the_sealed_version_that_was_replaced(history):
    history.fill("log", range(200))
    history.api.batch("log", [reading(70) | {"content": {"n": -1}}, reading(200)])
    history.api.delete("items/log", id="r70", erase=True)
    assert history.number(WITH_REMOVED_ITEMS) == 0
    assert history.sealed() + history.rows() == 200
    history.check_readings("log", [n for n in range(201) if n != 70])
