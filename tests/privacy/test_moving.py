"""Reserved names, and nodes that enter or leave a private collection."""

import pytest

from tests.harness import stanzas
from tests.harness.stanzas import tag
from tests.http.api import refused
from tests.privacy.support import affiliations, assert_hidden, make_private, reads
from tests.xmpp.node import Node


async def test_not_even_the_owner_puts_a_reserved_name_outside(user, node):
    owner = await user()
    await owner.create_collection(node, private=True)
    await owner.create_collection(f"{node}-else")
    await owner.publish(f"{node}/bed/hr", "a")
    for parent in (None, f"{node}-else"):
        with owner.refused("conflict"):
            await owner.create(f"{node}/new", parent=parent)
        for name in (f"{node}/bed", f"{node}/bed/hr"):
            with owner.refused("conflict"):
                await owner.configure(name, parent=parent)
    await owner.configure(f"{node}/bed/hr", parent=node)


def test_a_reserved_name_does_not_leave_inside_another_node_or_as_a_child(api, ward):
    api.create(f"{ward}-box", kind="collection", parent=ward)
    api.patch(f"nodes/{ward}/bed", {"parent": f"{ward}-box"})
    with refused("conflict", f"{ward}/bed"):
        api.patch(f"nodes/{ward}-box", {"parent": None})
    with refused("conflict", f"{ward}/bed"):
        api.create(f"{ward}-else", kind="collection", children=[f"{ward}/bed"])
    assert api.get(f"nodes/{ward}/bed/hr")["private_collection"] == ward


def test_a_name_that_only_begins_alike_is_free(other, ward):
    other.publish(f"{ward}2/bed/hr")
    assert other.get(f"nodes/{ward}2/bed/hr")["effective_access"] == "open"


def test_every_name_that_lies_outside_is_named(api, other, node):
    names = [f"{node}/bed8", f"{node}/far/below"]
    for name in names:
        other.create(name, content_type="text/plain", parent=None)
    api.create(node, kind="collection")
    for dry_run in (True, False):
        with refused("conflict") as problem:
            api.patch(f"nodes/{node}", {"private": True}, dry_run=dry_run)
        assert [name for name in names if name in problem["detail"]] == names
    with refused("forbidden"):
        api.patch(f"nodes/{names[0]}", {"parent": node})


def test_what_moves_in_is_closed_and_passes_to_the_wards_owners(api, other, third, admin, ward):
    leaf = f"{ward}-his/hr"
    other.publish(leaf)
    other.affiliate(leaf, third, "member")
    grants = admin.patch(f"nodes/{ward}-his", {"parent": ward})["grants"]
    assert (leaf, third.jid) in {(each["node"], each["jid"]) for each in grants}
    assert_hidden(other, leaf)
    assert reads(api, leaf) and reads(third, leaf)


async def test_what_moves_out_stays_closed(user, node):
    owner, stranger = await user(), await user()
    box, inside, leaf = f"{node}-box", f"{node}-box/hr", f"{node}-leaf"
    await owner.create_collection(node, private=True)
    await owner.create_collection(box, parent=node)
    await owner.create(leaf, parent=node, access_model="open")
    for name in (inside, leaf):
        await owner.publish(name, "a", node)
    for name in (box, leaf):
        await owner.configure(name, parent=None)
    assert (await owner.node(box))["private"] is True
    assert (await owner.node(leaf))["access_model"] == "whitelist"
    assert await stranger.leaves_with(node) == set()
    assert await owner.leaves_with(node) == {inside, leaf}


def test_what_moves_out_says_so_and_keeps_its_owners_and_outcasts(api, other, third, ward):
    leaf, lobby = f"{ward}-leaf", f"{ward}-lobby"
    api.create(leaf, content_type="text/plain", parent=ward)
    api.publish(leaf)
    api.affiliate(ward, other, "outcast")
    api.affiliate(ward, third, "owner")
    api.create(lobby, kind="collection")
    api.affiliate(lobby, other, "member")
    api.create(f"{ward}-loose", content_type="text/plain", parent=ward)
    api.patch(f"nodes/{ward}-loose", {"parent": None})
    assert (f"{ward}-loose", third.jid, "owner") in affiliations(api, f"{ward}-loose")
    assert api.patch(f"nodes/{leaf}", {"parent": lobby})["warnings"]
    assert (leaf, other.jid, "outcast") in affiliations(api, leaf)
    assert not reads(other, leaf)


@pytest.mark.parametrize("way", ["children", "dissociate"])
async def test_a_node_that_its_collection_lets_go_stays_closed(alice, bob, node, way):
    ward = await Node(alice, node).create_collection(private=True)
    leaf = await ward.named(f"{node}-leaf").create(collection=node)
    if way == "children":
        await ward.configure(children="")
    else:
        await ward.ask_as_owner("set", "collection", tag("dissociate", node=leaf.name))
    assert (await leaf.config())["collection"] == ""
    with stanzas.refused("not-allowed", "closed-node"):
        await leaf.by(bob).items()


async def test_deleting_the_collection_alone_opens_nothing(user, node):
    owner, nurse, stranger = await user(), await user(), await user()
    leaves = {f"{node}/bed/hr", f"{node}/notes"}
    await owner.create_collection(node, private=True)
    await owner.affiliate(node, nurse, "member")
    for leaf in leaves:
        await owner.publish(leaf, "a", node)
    await owner.delete(node)
    assert await stranger.leaves_with(node) == set()
    assert await stranger.names(node) == set()
    assert await nurse.leaves_with(node) == await owner.leaves_with(node) == leaves
    assert (await owner.node(f"{node}/bed"))["private"] is True


def test_deleting_a_collection_between_opens_nothing(api, other, node):
    leaf = f"{node}/ward/bed/hr"
    api.publish(leaf)
    make_private(api, f"{node}/ward")
    for name in (f"{node}/ward/bed", node):
        api.delete(f"nodes/{name}")
        assert_hidden(other, leaf)
        assert reads(api, leaf)


def test_a_ward_that_is_gone_frees_its_names_and_leaves_nothing(api, other, ward):
    api.delete(f"nodes/{ward}", recursive=True)
    other.publish(f"{ward}/bed/hr", id="new")
    assert other.ids(ward) == ["new"]
