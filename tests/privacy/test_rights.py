"""Who reads, creates and grants below a private collection."""

import pytest

from tests.harness.stanzas import CTXSTORE, is_true
from tests.http.api import Api, refused
from tests.privacy.support import affiliations, assert_hidden, make_private, reads
from tests.xmpp.node import Node


async def test_the_setting_is_for_collections_and_can_be_taken_back(user, node):
    owner, stranger = await user(), await user()
    leaf = f"{node}/hr"
    await owner.publish(leaf, "a")
    with owner.refused("invalid"):
        await owner.configure(leaf, private=True)
    with owner.refused("invalid"):
        await owner.create(f"{node}/other", private=True)
    with stranger.refused("forbidden"):
        await stranger.configure(node, private=True)
    await owner.configure(node, private=True)
    await owner.configure(node, title="Ward 3")
    assert (await owner.node(node))["private"] is True
    with stranger.refused("closed"):
        await stranger.node(node)
    assert await stranger.names(node) == set()
    await owner.configure(node, private=False)
    assert await stranger.ids(leaf) == ["a"]


async def test_the_configuration_form_has_the_field(alice, node):
    collection = await Node(alice, node).create_collection(private=True)
    assert is_true((await collection.config())[f"{{{CTXSTORE}}}private"])


def test_nodes_show_who_can_read(api, node):
    api.create(f"{node}/ward/inner", kind="collection", private=True)
    api.create(f"{node}/ward/inner/hr")
    for model in ("open", "authorize", "whitelist"):
        api.create(f"{node}/{model}", content_type="text/plain", access_model=model)
    make_private(api, f"{node}/ward")
    for brief in (True, False):
        listed = api.get("nodes", under=node, brief=brief)["nodes"]
        assert {x["name"]: (x["effective_access"], x["private_collection"]) for x in listed} == {
            **{f"{node}/{model}": (model, None) for model in ("open", "authorize", "whitelist")},
            **{f"{node}/ward{x}": ("private", f"{node}/ward") for x in ("", "/inner", "/inner/hr")},
        }


@pytest.mark.parametrize("model", ["open", "authorize", "whitelist"])
def test_only_an_affiliation_counts_whatever_the_access_model(api, other, admin, ward, model):
    leaf = f"{ward}/bed/hr"
    for name in (ward, f"{ward}/bed", leaf):
        api.patch(f"nodes/{name}", {"access_model": model})
    assert_hidden(other, leaf)
    assert reads(admin, leaf)
    for name in (ward, f"{ward}/bed", leaf):
        api.affiliate(name, other, "member")
        assert reads(other, leaf)
        api.affiliate(name, other, "none")
        assert_hidden(other, leaf)


def test_a_member_of_one_bed_sees_no_other(api, other, ward):
    api.publish(f"{ward}/next/hr", ward)
    api.affiliate(f"{ward}/bed/hr", other, "member")
    assert_hidden(other, f"{ward}/next")
    assert f"{ward}/next" not in str(other.get("nodes", prefix=f"{ward}/", latest=True))
    assert other.items("", where=f"value = '{ward}'") == []
    assert other.ids(f"{ward}/bed/hr") == ["kept"]


async def test_an_approved_subscription_gives_the_right_until_it_ends(user, node):
    owner, guest = await user(), await user()
    leaf, notes = f"{node}/bed/hr", f"{node}/bed/notes"
    await owner.create_collection(node, private=True, access_model="authorize")
    await owner.publish(leaf, "a")
    await owner.create(notes, access_model="whitelist")
    await owner.publish(notes, "n")
    with guest.refused("missing"):
        await guest.subscribe(leaf)
    assert await guest.subscribe(node) == "pending"
    with guest.refused("missing"):
        await guest.ids(leaf)

    await owner.set_subscription(node, guest, "subscribed")
    assert await guest.ids(node) == ["a"]
    with guest.refused("missing"):
        await guest.ids(notes)
    await owner.set_subscription(node, guest, "none")
    with guest.refused("missing"):
        await guest.ids(leaf)


def test_a_subscription_that_nobody_approved_gives_no_right(api, other, third, node):
    leaf, approved = f"{node}/ward/hr", f"{node}/ward/notes"
    api.publish(leaf)
    for name in (node, f"{node}/ward", leaf):
        other.post(f"subscriptions/{name}")
    api.publish(approved, query={"require.access_model": "authorize"})
    third.post(f"subscriptions/{approved}")
    api.patch(f"subscribers/{approved}", {"jid": third.jid, "state": "subscribed"})
    make_private(api, f"{node}/ward")
    assert_hidden(other, leaf)
    assert f"{node}/ward" not in str(other.get("subscriptions"))
    with refused("forbidden"):
        other.post(f"subscriptions/{node}/ward")
    assert reads(third, approved)


def test_a_member_cannot_keep_the_right_by_subscribing(api, other, ward):
    api.affiliate(ward, other, "member")
    other.post(f"subscriptions/{ward}/bed/hr")
    other.post(f"subscriptions/{ward}", {"options": {"durable": ward}})
    api.affiliate(ward, other, "none")
    assert_hidden(other, f"{ward}/bed/hr")
    assert api.get(f"subscribers/{ward}")["subscriptions"] == []


def test_what_anyone_may_create_is_not_his(api, other, ward):
    api.create(f"{ward}/inbox", kind="collection", publish_model="open")
    other.publish(f"{ward}/inbox/new/letter")
    assert affiliations(api, f"{ward}/inbox/new/letter") == {(ward, api.jid, "owner")}
    assert not reads(other, f"{ward}/inbox/new/letter")


def test_making_it_private_keeps_and_reports_what_was_granted(api, other, third, node):
    api.create(node, kind="collection")
    api.affiliate(node, other, "publisher")
    for bed in ("created", "confirmed"):
        other.publish(f"{node}/{bed}/hr")
    api.affiliate(f"{node}/confirmed", other, "owner")
    other.affiliate(f"{node}/created/hr", third, "member")
    api.affiliate(node, other, "none")

    expected = {(f"{node}/confirmed", other.jid), (f"{node}/created/hr", third.jid)}
    for dry_run in (True, False):
        assert reads(other, f"{node}/created/hr")
        grants = api.patch(f"nodes/{node}", {"private": True}, dry_run=dry_run)["grants"]
        assert {(x["node"], x["jid"]) for x in grants if x["jid"] != api.jid} == expected
    assert_hidden(other, f"{node}/created/hr")
    assert reads(other, f"{node}/confirmed/hr") and reads(third, f"{node}/created/hr")
    assert api.patch(f"nodes/{node}", {"title": "Ward"})["grants"] == []


def test_a_creator_cannot_confirm_his_own_ownership(api, other, node):
    api.create(node, kind="collection", publish_model="open")
    other.publish(f"{node}/bed/hr")
    other.affiliate(f"{node}/bed", other, "owner")
    make_private(api, node)
    assert not reads(other, f"{node}/bed/hr")


async def test_only_the_owners_of_the_ward_grant_rights(user, node):
    owner, nurse, friend = await user(), await user(), await user()
    bed, leaf = f"{node}/bed", f"{node}/bed/hr"
    await owner.create_collection(node, private=True)
    await owner.create_collection(bed, private=True)
    await owner.publish(leaf, "a")
    await owner.affiliate(bed, nurse, "owner")
    await nurse.create_collection(f"{node}-own")
    await nurse.create(f"{node}-loose")
    await owner.create(f"{node}-flat", parent=bed)
    rights = (await nurse.node(bed))["rights"]
    assert (rights["manage"], "grant" in rights) == (True, False)
    assert (await owner.node(bed))["rights"]["grant"] is True

    for attempt in (
        lambda: nurse.affiliate(bed, friend, "member"),
        lambda: nurse.affiliate(leaf, friend, "publish-only"),
        lambda: nurse.affiliate(leaf, nurse, "member"),
        lambda: nurse.set_subscription(leaf, friend, "subscribed"),
        lambda: nurse.configure(leaf, publish_model="open"),
        lambda: nurse.configure(f"{node}-flat", parent=f"{node}-own"),
        lambda: nurse.configure(f"{node}-loose", parent=bed),
    ):
        with nurse.refused("forbidden"):
            await attempt()
    await nurse.configure(leaf, title="Pulse", access_model="open")
    with friend.refused("missing"):
        await friend.ids(leaf)
    await owner.affiliate(leaf, friend, "member")
    await nurse.affiliate(leaf, friend, "none")
    with friend.refused("missing"):
        await friend.ids(leaf)


def test_an_owner_below_cannot_lift_a_ban(api, other, third, ward):
    leaf = f"{ward}/bed/hr"
    api.affiliate(ward, third, "member")
    api.affiliate(leaf, third, "outcast")
    api.affiliate(f"{ward}/bed", other, "owner")
    with refused("forbidden"):
        other.affiliate(leaf, third, "none")
    assert not reads(third, leaf)


def test_the_operator_makes_private_the_default(new_store):
    store = new_store(config="[defaults]\nprivate = true\n")
    alice, bob = Api.of(store, "alice"), Api.of(store, "bob")
    assert alice.get("defaults")["node"]["private"] is True
    for leaf in ("ward/bed/hr", "loose"):
        alice.publish(leaf)
    alice.create("lobby", kind="collection", private=False)
    assert {x["name"]: x["effective_access"] for x in alice.get("nodes")["nodes"]} == {
        **dict.fromkeys(["ward", "ward/bed", "ward/bed/hr"], "private"),
        "loose": "whitelist",
        "lobby": "open",
    }
    assert_hidden(bob, "ward/bed/hr")
    assert bob.items("") == []


def test_it_holds_after_a_restart(store):
    alice, bob, carol = (Api.of(store, name) for name in ("alice", "bob", "carol"))
    alice.create("ward", kind="collection")
    alice.affiliate("ward", bob, "publisher")
    bob.publish("ward/bed/hr")
    alice.affiliate("ward", bob, "none")
    store.restart()
    make_private(alice, "ward")
    store.restart()
    for outsider in (bob, carol):
        assert_hidden(outsider, "ward/bed/hr")
        with refused("forbidden"):
            outsider.create("ward/bed8", kind="collection", parent=None)
