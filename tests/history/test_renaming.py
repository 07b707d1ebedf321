"""Renaming a leaf or a subtree, and all that follows it."""

import pytest

from tests.harness import wait_until
from tests.history.aging import hourly, per_day, stored, warnings
from tests.http.api import JPEG, Api, refused
from tests.privacy.support import affiliations, assert_hidden, reads, trail
from tests.processors.support import contents, has_published, route


@pytest.fixture
def api(shared_store):
    return Api.of(shared_store, "alice")


@pytest.fixture
def bob(shared_store):
    return Api.of(shared_store, "bob")


@pytest.fixture
def old(unique):
    return unique("old")


@pytest.fixture
def new(unique):
    return unique("new")


def rename(api, name, to, **options):
    return api.patch(f"nodes/{name}", {"name": to}, **options)


def names(api, prefix):
    return [each["name"] for each in api.get("nodes", prefix=prefix)["nodes"]]


def related(api, node, item, direction):
    found = api.get(f"causes/{node}", id=item, direction=direction)
    assert found["missing"] == []
    return [(each["node"], each["id"]) for each in found["items"]]


def test_a_subtree_keeps_its_history_also_after_a_restart(history):
    api = history.api
    api.create("flat", kind="collection", keep_raw="10d", title="Simulated")
    api.batch("flat/room/temp", hourly(0, 16, 17, 18))
    api.publish("flat/camera", JPEG, id="p")
    api.create("adopted", parent="flat")
    api.publish("flatter")
    history.compact()
    api.batch("flat/room/temp", hourly(19))
    before = api.items("flat/room/temp")
    rename(api, "flat", "town/house", dry_run="true")
    assert names(api, "town") == []
    assert rename(api, "flat", "town/house")["title"] == "Simulated"
    temp = "town/house/room/temp"
    for _ in range(2):
        assert names(api, "flat") == ["flatter"]
        assert api.get("nodes/town/house")["parent"] == "town"
        assert api.get("nodes/adopted")["parent"] == "town/house"
        moved = [x | {"node": temp, "content_url": None} for x in before]
        assert [x | {"content_url": None} for x in api.items(temp)] == moved
        assert per_day(api, "town") == dict.fromkeys([0, 16, 17, 18, 19], 24)
        assert api.content("town/house/camera").content == JPEG
        assert len(api.items("town", where=f"node = '{temp}' AND value = 3")) == 4
        with refused("node_not_found", temp):
            api.items("flat/room/temp")
        history.store.restart()
    assert api.publish("flat/room/temp", {"value": 1})["seq"] == 121
    assert [entry["node"] for entry in trail(api, "town", action="rename")] == ["town/house"]


def test_a_leaf_keeps_its_settings_and_stays_closed(api, bob, shared_store, old, new):
    api.create(old, content_type="text/plain", access_model="whitelist", max_items=5)
    api.affiliate(old, bob, "member")
    api.publish(old)
    assert rename(api, old, new)["max_items"] == 5
    assert (new, bob.jid, "member") in affiliations(api, new)
    eve = Api.of(shared_store, "eve")
    assert reads(bob, new) and not reads(eve, new)
    assert new not in eve.reply("GET", f"items/{old}").text


def test_only_owners_take_the_old_name_of_a_closed_node(api, bob, old, new):
    api.create(f"{old}/door", content_type="text/plain", access_model="whitelist")
    rename(api, old, new)
    bob.create(old, kind="collection")
    bob.create(f"{old}/own")
    with refused("conflict", "former name"):
        bob.create(f"{old}/door")
    with refused("conflict", "former name"):
        rename(bob, f"{old}/own", f"{old}/door")
    assert api.publish(f"{old}/door")["node"] == f"{new}/door"


def test_devices_reach_it_until_the_old_name_is_created(api, bob, old, new):
    api.publish(f"{old}/temp", id="1")
    api.affiliate(old, bob, "publish-only")
    rename(api, old, f"{new}-first")
    rename(api, f"{new}-first", new)
    assert bob.publish(f"{old}/temp", id="2")["node"] == f"{new}/temp"
    bob.publish_ids(f"{old}/temp", ["3"])
    assert api.publish(f"{old}/attic/fresh")["node"] == f"{new}/attic/fresh"
    assert names(api, old) == []
    for method in ("DELETE", "PATCH"):
        assert api.reply(method, f"nodes/{old}/temp", {}).status_code == 404

    assert "no longer reaches" in warnings(api.create(f"{old}/temp"))
    api.publish(f"{old}/temp", id="4")
    assert (api.ids(f"{new}/temp"), api.ids(f"{old}/temp")) == (["3", "2", "1"], ["4"])


def test_streams_cursors_and_durable_subscriptions_follow(api, old, new):
    api.create(f"{old}/a")
    api.create(f"{old}/b")
    api.post(f"subscriptions/{old}", {"options": {"durable": old}})
    with api.events(old, nodes=f"{old}/a") as running:
        api.publish(f"{old}/a", id="1")
        cursor = running.next("item").id
        api.publish(f"{old}/a", id="2")
        assert running.ids(1) == ["2"]
        page = api.get(f"items/{old}", limit=1)
        rename(api, old, new)
        api.publish(f"{new}/b", id="other")
        api.publish(f"{new}/a", id="3")
        item = running.next("item").data
        assert (item["node"], item["id"]) == (f"{new}/a", "3")
    assert api.ids(new, cursor=page["next"]) == ["1"]
    for name in (old, new):
        with api.events(name, after=cursor) as resumed:
            assert sorted(resumed.ids(3)) == ["2", "3", "other"]
        with api.events(name, durable=old) as durable:
            assert sorted(durable.ids(4)) == ["1", "2", "3", "other"]


def test_processors_follow_with_their_state(api, old, new):
    api.publish(f"{old}/in/a", "40")
    route(api, old, f"{old}/in", f"{old}/out", start="beginning")
    group = {"kind": "group", "from": f"{old}/in", "to": f"{old}/hot", "where": "value > 30"}
    api.put(f"processors/{old}-hot", group)
    has_published(api, old, 1)
    has_published(api, f"{old}-hot", 1)
    rename(api, old, new)
    definition = api.get(f"processors/{old}")
    assert (definition["from"], definition["to"]) == (f"{new}/in", f"{new}/out")
    assert [x["node"] for x in api.get(f"members/{old}-hot")["members"]] == [f"{new}/in/a"]
    api.publish(f"{old}/in/a", "1")
    has_published(api, old, 2)
    has_published(api, f"{old}-hot", 2)
    assert contents(api, f"{new}/out") == ["40", "1"]
    changes = [(x["event"], x["member"]) for x in contents(api, f"{new}/hot")]
    assert changes == [("enter", f"{old}/in/a"), ("leave", f"{new}/in/a")]
    assert names(api, old) == []


def test_causes_follow_in_both_directions(api, node, old, new):
    api.publish(old, id="x")
    api.publish(node, id="before", caused_by=f"{old}@x")
    rename(api, old, new)
    api.publish(node, id="unaware", caused_by=f"{old}@x")
    api.publish(node, id="after", caused_by=f"{new}@x")
    api.create(old)
    api.publish(old, id="x")
    api.publish(node, id="namesake", caused_by=f"{old}@x")
    for effect in ("before", "unaware", "after"):
        assert related(api, node, effect, "causes") == [(new, "x")]
    assert api.items(node, id="before")[0]["caused_by"] == [{"node": new, "id": "x"}]
    effects = sorted(item for _, item in related(api, new, "x", "effects"))
    assert effects == ["after", "before", "unaware"]
    assert related(api, node, "namesake", "causes") == [(old, "x")]
    assert related(api, old, "x", "effects") == [(node, "namesake")]


def test_a_token_follows_and_never_passes_to_a_namesake(api, old, new):
    api.publish(f"{old}/temp")
    device, _ = api.with_token(subtree=f"{old}/temp", access="publish")
    reader, _ = api.with_token(subtree=old, access="read")
    early, _ = api.with_token(subtree=f"{old}/planned")
    rename(api, old, new)
    assert reader.get("me")["token"]["subtree"] == new
    assert device.publish(f"{old}/temp")["node"] == f"{new}/temp"
    assert len(reader.items(f"{new}/temp")) == 2
    for leaf in ("temp", "planned"):
        api.create(f"{old}/{leaf}")
    with refused("forbidden"):
        device.publish(f"{old}/temp")
    with refused("forbidden"):
        reader.items(f"{old}/temp")
    with refused("forbidden"):
        early.publish(f"{old}/planned")
    device.publish(f"{new}/temp")


def test_a_refused_rename_changes_nothing(api, bob, node, old, new):
    api.publish(f"{old}/a")
    api.publish(f"{old}/b")
    api.create(f"{new}/a", parent=old)
    bob.create(node, kind="collection")
    api.affiliate(old, bob, "publisher")
    for who, name, to, code in [
        (api, f"{old}/a", f"{old}/b", "conflict"),
        (api, old, new, "conflict"),
        (api, old, f"{old}/inner", "invalid"),
        (api, f"{old}/a", f"{node}/a", "forbidden"),
        (bob, f"{old}/a", f"{node}/a", "forbidden"),
        (api.with_token(subtree=old)[0], f"{old}/a", f"{new}-outside", "forbidden"),
    ]:
        with refused(code):
            rename(who, name, to)
    for to in ("", "a\nb", None, 7):
        assert api.reply("PATCH", f"nodes/{old}", {"name": to}).status_code == 400, to
    assert names(api, old) == [old, f"{old}/a", f"{old}/b"]


def test_two_names_can_be_swapped(api, node):
    for leaf in "ab":
        api.publish(f"{node}/{leaf}", id=leaf)
    for name, to in ["at", "ba", "tb"]:
        rename(api, f"{node}/{name}", f"{node}/{to}")
    api.publish(f"{node}/a", id="next")
    assert (api.ids(f"{node}/a"), api.ids(f"{node}/b")) == (["next", "b"], ["a"])


def test_in_a_private_collection_it_opens_nothing_and_tells_no_names(api, bob, node, old, new):
    api.create(old, kind="collection", private=True)
    for leaf in ("bed", "leaving"):
        api.publish(f"{old}/{leaf}")
    rename(api, f"{old}/leaving", node)
    assert not reads(bob, node)
    rename(api, old, new)
    assert_hidden(bob, f"{new}/bed")
    for name in (old, f"{old}/bed", f"{old}/leaving", f"{old}/missing"):
        for method, path, body in [
            ("GET", "nodes", None),
            ("GET", "items", None),
            ("GET", "series", None),
            ("POST", "items", "1"),
            ("PUT", "nodes", {}),
        ]:
            reply = bob.reply(method, f"{path}/{name}", body)
            assert reply.is_error, (method, path, name)
            assert new not in reply.text and node not in reply.text, (method, path, name)
    # Nor can a stranger catch what its devices still send to the old name.
    assert api.publish(f"{old}/bed")["node"] == f"{new}/bed"
    assert stored(api, f"{new}/bed") == 2


def test_a_directory_entry_follows(api, old, new):
    api.create(f"{old}/temp")
    api.put(f"entries/{old}", {"nodes": [f"{old}/temp"]})
    rename(api, old, new)
    api.put(f"entries/{old}", {"nodes": [f"{old}/temp"]})
    [row] = wait_until(lambda: api.get(f"directory/{new}")["participants"])
    assert row["node"] == f"{new}/temp"
