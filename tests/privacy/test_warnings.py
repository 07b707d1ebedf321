"""A change that closes less, or removes more, than its author may think says so."""

import re

import pytest

from tests.harness.clock import FrozenClockStore
from tests.harness.stanzas import CTXSTORE
from tests.http.api import Api, refused
from tests.privacy.support import reads, trail
from tests.processors.support import has_published, route
from tests.xmpp.node import Node, messages

WARNING = f"{{{CTXSTORE}}}warning"


def numbers(text, name):
    return re.findall(r"\b\d+\b", text.replace(name, ""))


@pytest.mark.parametrize("method", ["patch", "put"])
@pytest.mark.parametrize("model", ["whitelist", "authorize"])
def test_closing_a_collection_counts_the_nodes_that_stay_open(api, node, method, model):
    for leaf in ("a", "b", "bed/hr"):
        api.create(f"{node}/{leaf}")
    api.create(f"{node}/closed", content_type="text/plain", access_model="whitelist")
    api.create(f"{node}/inner", kind="collection", private=True)
    api.create(f"{node}/inner/hr", content_type="text/plain", access_model="open")
    change = {"access_model": model} | ({"kind": "collection"} if method == "put" else {})
    [warning] = getattr(api, method)(f"nodes/{node}", change)["warnings"]
    assert (numbers(warning, node), "--private" in warning) == (["4"], True)


def test_a_change_that_does_what_it_seems_to_has_no_warning(api, node):
    assert "warnings" not in api.create(f"{node}/hr")
    for name, change in [
        (node, {"title": "Ward"}),
        (f"{node}/hr", {"access_model": "authorize"}),
        (f"{node}/hr", {"access_model": "open"}),
        (node, {"access_model": "whitelist", "private": True}),
    ]:
        reply = api.patch(f"nodes/{name}", change)
        assert (reply["warnings"], reply["removed_items"]) == ([], 0), change


async def test_over_xmpp_a_warning_is_a_headline(alice, bob, node):
    ward = await Node(alice, node).create_collection()
    leaf = await ward.child("hr").create()
    await leaf.affiliate(bob, "member")
    await leaf.publish_all("abc")
    assert await messages(alice) == []
    for change, about, telling in [
        (lambda: ward.configure(access_model="whitelist"), ward, "--private"),
        (lambda: ward.affiliate(bob, "none"), ward, leaf.name),
        (lambda: leaf.configure(max_items=1), leaf, "2 items"),
    ]:
        await change()
        message = await alice.expect(lambda x, t=telling: t in x.findtext("{*}body", ""))
        assert (message.get("type"), message.find(WARNING).get("node")) == ("headline", about.name)


def removal_warnings(api, name, account):
    return " ".join(api.patch(f"affiliations/{name}", {account.jid: "none"})["warnings"])


def test_removing_an_account_says_what_it_still_owns_below(api, other, node):
    api.create(node, kind="collection", access_model="whitelist")
    assert api.patch(f"affiliations/{node}", {other.jid: "publisher"})["warnings"] == []
    other.publish(f"{node}/bed2/hr")
    said = removal_warnings(api, node, other)
    assert other.jid in said and f"{node}/bed2" in said and "as its creator" in said


def test_removing_an_account_says_what_else_lets_it_read(api, other, ward):
    bed, leaf = f"{ward}/bed", f"{ward}/bed/hr"
    api.affiliate(ward, other, "member")
    assert ward in removal_warnings(api, bed, other).replace(bed, "")
    api.affiliate(ward, other, "none")
    api.patch(f"subscribers/{leaf}", {"jid": other.jid, "state": "subscribed"})
    said = removal_warnings(api, ward, other)
    assert "subscription" in said and leaf in said
    api.patch(f"subscribers/{leaf}", {"jid": other.jid, "state": "none"})
    assert removal_warnings(api, ward, other) == ""
    api.patch(f"nodes/{ward}", {"private": False})
    assert "--private" in removal_warnings(api, ward, other)


@pytest.mark.parametrize(
    ("change", "removed"),
    [
        ({"max_items": 2}, 3),
        ({"max_items": 5}, 0),
        ({"persist_items": False}, 5),
        ({"item_expire": 3600}, 0),
        ({"max_items": 4, "item_expire": 3600}, 1),
    ],
    ids=str,
)
def test_a_dry_run_counts_the_items_that_the_change_then_removes(api, node, change, removed):
    api.publish_ids(node, "abcdef")
    api.delete(f"items/{node}", id="e")
    before = api.get(f"nodes/{node}")
    tried = api.patch(f"nodes/{node}", change, dry_run=True)
    assert tried["removed_items"] == removed
    assert {key: tried[key] for key in before} == api.get(f"nodes/{node}") == before
    assert trail(api, node, action="configure") == []

    assert api.patch(f"nodes/{node}", change)["removed_items"] == removed
    assert api.get(f"nodes/{node}")["stats"]["items"] == 5 - removed


def test_items_are_counted_by_their_age():
    with FrozenClockStore() as store:
        api = Api.of(store, "alice")
        api.publish_ids("hr", "abc")
        store.jump(100)
        api.publish_ids("hr", "de")
        for change, removed in [
            ({"item_expire": 200}, 0),
            ({"item_expire": 50}, 3),
            ({"item_expire": 50, "max_items": 4}, 3),
            ({"item_expire": 50, "max_items": 1}, 4),
        ]:
            assert api.patch("nodes/hr", change, dry_run=True)["removed_items"] == removed
        assert api.create("hr", content_type="text/plain", item_expire=50)["removed_items"] == 3
        assert api.ids("hr") == ["e", "d"]


def test_a_dry_run_is_checked_as_the_change_is_and_closes_nothing(api, other, node):
    api.publish(f"{node}/hr")
    with refused("forbidden"):
        other.patch(f"nodes/{node}/hr", {"max_items": 1}, dry_run=True)
    with refused("invalid"):
        api.patch(f"nodes/{node}/hr", {"private": True}, dry_run=True)
    assert api.patch(f"nodes/{node}", {"private": True}, dry_run=True)["private"] is False
    assert api.patch(f"nodes/{node}", {"access_model": "whitelist"}, dry_run=True)["warnings"]
    assert reads(other, f"{node}/hr")


@pytest.mark.parametrize("dry_run", [True, False])
def test_a_change_of_who_reads_is_told_in_words_that_suit_a_dry_run(api, other, node, dry_run):
    ward, flat, copy = f"{node}/ward", f"{node}-flat", f"{node}-copy"

    def said(name, change):
        warnings = api.patch(f"nodes/{name}", change, dry_run=dry_run)["warnings"]
        api.patch(f"nodes/{name}", change)
        return " ".join(warnings)

    api.create(ward, kind="collection", publish_model="open")
    other.publish(f"{ward}/hr")
    api.create(flat, content_type="text/plain", parent=ward)
    ended = said(ward, {"private": True})
    assert "This ends the ownerships" in ended and other.jid in ended
    route(api, node, ward, copy, start="beginning")
    has_published(api, node, 1)
    assert f"This opens {copy} to every account" in said(copy, {"access_model": "open"})
    assert f"{flat} leaves a private collection" in said(flat, {"parent": None})
    assert f"With {ward} not private, every account can read" in said(ward, {"private": False})
