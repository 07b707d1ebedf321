"""Five ordinary ways in which a closed ward stays readable, unless it is private."""

import pytest

from tests.http.api import refused
from tests.privacy.support import affiliations, assert_hidden, make_private, reads
from tests.processors.support import has_published, route


async def test_closing_reaches_the_sensors_that_exist_and_those_to_come(user, node):
    owner, stranger = await user(), await user()
    early, late = f"{node}/bed1/hr", f"{node}/bed1/temp"
    await owner.publish(early, "a", node)
    await owner.configure(node, access_model="whitelist")
    assert await stranger.ids(early) == ["a"]

    await owner.configure(node, private=True)
    await owner.publish(late, "b", node)
    for leaf in (early, late):
        with stranger.refused("missing"):
            await stranger.ids(leaf)
    assert await stranger.leaves_with(node) == set()
    assert await owner.leaves_with(node) == {early, late}


@pytest.mark.parametrize("private", ["before", "after"])
async def test_a_publisher_who_was_removed_keeps_nothing_that_he_created(user, node, private):
    owner, bob = await user(), await user()
    bed, leaf = f"{node}/bed2", f"{node}/bed2/hr"
    await owner.create_collection(node, private=private == "before")
    await owner.affiliate(node, bob, "publisher")
    await bob.publish(leaf, "a")
    await owner.configure(node, private=True)
    assert await bob.ids(leaf) == ["a"]
    with bob.refused("forbidden"):
        await bob.configure(bed, access_model="open")

    await owner.affiliate(node, bob, "none")
    assert affiliations(owner.api, leaf) == {(node, owner.jid, "owner")}
    for attempt in (
        lambda: bob.ids(leaf),
        lambda: bob.subscribe(bed),
        lambda: bob.route("copy", bed, f"{node}-copy"),
        lambda: bob.configure(bed, access_model="open"),
        lambda: bob.delete(bed),
    ):
        with bob.refused("missing"):
            await attempt()
    with bob.refused("forbidden"):
        await bob.publish(leaf, "b")


async def test_a_sensor_gains_nothing_by_creating(user, node):
    owner, sensor = await user(), await user()
    notes = f"{node}/bed3/notes"
    await owner.create_collection(node, private=True)
    await owner.affiliate(node, sensor, "publish-only")
    await sensor.publish(f"{node}/bed3/hr", "own", node)
    await owner.publish(notes, "note", node)

    assert await sensor.leaves_with(node) == set()
    for name in (f"{node}/bed3", f"{node}/bed3/hr", notes):
        rights = (await sensor.node(name))["rights"]
        assert {right for right, held in rights.items() if held} == {"publish"}
        with sensor.refused("forbidden"):
            await sensor.delete(name)
    with sensor.refused("forbidden"):
        await sensor.ids(notes)
    with sensor.refused("forbidden"):
        await sensor.retract(notes, "note")
    await sensor.retract(f"{node}/bed3/hr", "own")
    assert await owner.ids(node) == ["note"]


def test_an_open_collection_made_by_a_publish_token_opens_nothing(api, other, ward):
    sensor, _ = api.with_token(access="publish", subtree=ward)
    sensor.create(f"{ward}/side", kind="collection", access_model="open")
    sensor.publish(f"{ward}/side/hr", query={"require.access_model": "open"})
    assert reads(api, f"{ward}/side/hr")
    assert_hidden(other, f"{ward}/side")
    assert_hidden(other, f"{ward}/side/hr")


async def test_a_stranger_cannot_take_a_name_of_the_ward(user, node):
    owner, stranger = await user(), await user()
    await owner.create_collection(node, private=True)
    await stranger.create_collection(f"{node}-his")
    for parent in (None, f"{node}-his"):
        with stranger.refused("forbidden"):
            await stranger.create_collection(f"{node}/bed8", parent=parent)
        with stranger.refused("forbidden"):
            await stranger.create(f"{node}/bed8/hr", parent=parent)
    await owner.publish(f"{node}/bed8/hr", "a")
    assert (await owner.node(f"{node}/bed8"))["parent"] == node


async def test_a_name_taken_beforehand_is_named_and_an_admin_moves_it_in(user, node):
    owner, stranger, admin = await user(), await user(), await user("admin")
    bed = f"{node}/bed8"
    await stranger.create_collection(bed, parent=None)
    with owner.refused("conflict"):
        await owner.create_collection(node, private=True)
    await owner.create_collection(node)
    with owner.refused("conflict"):
        await owner.configure(node, private=True)
    with refused("conflict", bed):
        make_private(owner.api, node)
    assert (await owner.node(node))["private"] is False

    await admin.configure(bed, parent=node)
    await owner.configure(node, private=True)
    await owner.publish(f"{bed}/hr", "a")
    with stranger.refused("missing"):
        await stranger.ids(f"{bed}/hr")
    await owner.delete(bed, recursive=True)


def test_a_target_whose_first_item_was_open_does_not_show_closed_ones(api, other, node):
    api.publish(f"{node}/ward/weather", "sunny")
    api.create(f"{node}/ward/notes", content_type="text/plain", access_model="whitelist")
    route(api, node, f"{node}/ward", f"{node}/all", start="beginning")
    has_published(api, node, 1)
    api.publish(f"{node}/ward/notes", "fell")
    has_published(api, node, 2)
    assert len(api.items(f"{node}/all")) == 2
    with refused("forbidden"):
        other.items(f"{node}/all")
    assert [item["node"] for item in other.items(node)] == [f"{node}/ward/weather"]
