"""Deleting the items of a range of time."""

import pytest

from tests.history.aging import HOUR, ctxstore, hourly, line, on, per_day, stored, warnings
from tests.http.api import Api, refused
from tests.privacy.support import trail
from tests.processors.support import has_published, route, status


@pytest.fixture
def api(shared_store):
    return Api.of(shared_store, "alice")


def day(number):
    return {"since": on(number), "until": on(number + 1)}


def test_a_range_goes_from_rows_and_segments(history):
    api = history.api
    api.batch("temp", [line(0, n * 30, value=n) for n in range(3 * 2880)])
    history.compact()
    api.batch("temp", [line(1, 7, value=-1), line(2, 7, value=-1)])
    assert api.delete("items/temp", **day(1), dry_run="true") == {"deleted": 2881}
    assert stored(api, "temp") == 3 * 2880 + 2
    assert api.delete("items/temp", **day(1)) == {"deleted": 2881}
    assert api.delete("items/temp", **day(1)) == {"deleted": 0}
    history.store.restart()
    assert (per_day(api, "temp"), stored(api, "temp")) == ({0: 2880, 2: 2881}, 5761)
    assert api.delete("items/temp", since=on(2)) == {"deleted": 2881}
    assert api.get("latest/temp")["items"][0]["content"] == {"value": 2879}
    [entry, _, _] = trail(api, "temp", action="delete_range")
    assert entry["details"]["items"] == 2881
    history.check_tables()


def test_a_filter_picks_items_in_a_subtree(api, node):
    for leaf in ("/a", "/room/b", "-beside"):
        api.batch(node + leaf, hourly(0, 1))
    assert api.delete(f"items/{node}", **day(0), where="value >= 20") == {"deleted": 8}
    assert api.delete(f"items/{node}/room", where="value = 0") == {"deleted": 2}
    found = [per_day(api, node + leaf) for leaf in ("/a", "/room/b", "-beside")]
    assert found == [{0: 20, 1: 24}, {0: 19, 1: 23}, {0: 24, 1: 24}]
    missed = api.delete(f"items/{node}", where="Value = 1")
    assert missed["deleted"] == 0 and "value" in warnings(missed)


def test_an_unclear_request_deletes_nothing(api, node):
    api.batch(node, hourly(0))
    unclear = [
        {},
        {"dry_run": "true"},
        {"where": ""},
        {"since": ""},
        {"where": "value >"},
        {"since": on(1), "until": on(0)},
        {"since": on(0), "id": "d0s0"},
        {"until": on(0), "all": "true"},
        {"since": on(0), "dryrun": "true"},
    ]
    for query in unclear:
        assert api.reply("DELETE", f"items/{node}", **query).status_code == 400, query
    for query in ({"all": "true"}, {"id": "d0s0"}):
        api.reply("DELETE", f"items/{node}", dry_run="true", **query)
    assert stored(api, node) == 24


def test_it_takes_the_right_on_every_leaf(api, shared_store, node):
    bob = Api.of(shared_store, "bob")
    for leaf in ("a", "b"):
        api.batch(f"{node}/{leaf}", hourly(0))

    def is_refused(who, name):
        for dry_run in ("true", "false"):
            with refused("forbidden"):
                who.delete(f"items/{name}", **day(0), dry_run=dry_run)

    for affiliation in ("none", "member", "publish-only"):
        api.affiliate(node, bob, affiliation)
        is_refused(bob, f"{node}/a")
    for limits in ({"access": "read"}, {"access": "publish"}, {"subtree": f"{node}/a"}):
        is_refused(api.with_token(**limits)[0], node)
    api.affiliate(node, bob, "publisher")
    api.affiliate(f"{node}/b", bob, "outcast")
    is_refused(bob, node)
    assert per_day(api, node) == {0: 48}
    assert bob.delete(f"items/{node}/a", **day(0)) == {"deleted": 24}


def test_subscribers_and_groups_learn_of_it(api, node):
    api.batch(f"{node}/in/a", [line(0, 0, value=1), line(1, 0, value=99)])
    group = {"kind": "group", "from": f"{node}/in", "to": f"{node}/out", "where": "value > 30"}
    api.put(f"processors/{node}", group)
    has_published(api, node, 1)
    api.patch(f"nodes/{node}/in/a", {"notify_retract": True})
    with api.events(f"{node}/in") as stream:
        api.delete(f"items/{node}/in", **day(1))
        assert stream.next("retract").data["ids"] == ["d1s0"]
    status(api, node, lambda _: not api.get(f"members/{node}")["members"], "the member to leave")


def test_summaries_go_if_the_range_holds_them_whole(history, tmp_path):
    api, file = history.api, tmp_path / "log.csv"
    rows = [f"{on(number, n * 600)},{n}" for number in (0, 1, 18) for n in range(144)]
    file.write_text("\n".join(["time,value", *rows]))
    ctxstore(history.store, "import", file, "log")
    api.patch("nodes/log", {"keep_raw": "10d"})
    history.compact()

    filtered = api.delete("items/log", where="value = 5")
    assert filtered["deleted"] == 1 and "summaries of log stay" in warnings(filtered)
    cutting = {"since": on(0, HOUR // 2), "until": on(0, 3 * HOUR)}
    foreseen = api.delete("items/log", **cutting, dry_run="true")
    assert api.delete("items/log", **cutting) == foreseen
    assert (foreseen["deleted"], foreseen["summarized"]) == (0, 12)
    assert f"since={on(0)}" in warnings(foreseen)
    assert api.delete("items/log", **day(1)) == {"deleted": 0, "summarized": 144}
    assert per_day(api, "log") == {0: 132, 18: 143}

    # What was deleted can be imported again, and what stayed is not doubled.
    ctxstore(history.store, "import", file, "log")
    history.compact()
    assert per_day(api, "log") == {0: 144, 1: 144, 18: 144}


def test_erasing_takes_the_bytes_and_names_the_copies(new_store, history_of):
    history = history_of(new_store())
    api = history.api
    api.publish("ward/note", "a-private-remark", time=on(0))
    api.publish("ward/note", "a-harmless-remark", time=on(1))
    route(api, "copy", "ward/note", "copy", drop=["content", "value"], start="beginning")
    has_published(api, "copy", 2)
    erased = api.delete("items/ward", **day(0), erase="true")
    assert (erased["deleted"], [each["node"] for each in erased["copies"]]) == (1, ["copy"])
    files = b"".join(path.read_bytes() for path in history.file.parent.glob("store.db*"))
    assert b"a-private-remark" not in files and b"a-harmless-remark" in files
