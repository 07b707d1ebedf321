"""Showing an account, and removing it with all that it holds."""

import pytest

from tests.http.api import Api, refused
from tests.privacy.support import affiliations, assert_hidden, browser, reads, trail
from tests.processors.support import has_published, route
from tests.xmpp.node import Node, heard

HOLDINGS = ("tokens", "affiliations", "subscriptions", "processors", "directory_entries")


@pytest.fixture
def leaver(shared_store, api, ward, unique):
    """A publisher in the ward with one of everything, and a collection of his own."""
    leaver = Api.of(shared_store, unique("leaver"))
    api.affiliate(ward, leaver, "publisher")
    leaver.create(f"{ward}-own", kind="collection", private=True)
    leaver.post(f"subscriptions/{ward}", {"options": {"durable": "log"}})
    leaver.put("entries/pulse", {"nodes": [f"{ward}/bed/hr"]})
    route(leaver, "copy", ward, f"{ward}-own/copy", start="beginning")
    has_published(leaver, "copy", 1)
    return leaver


def test_an_account_shows_all_that_it_holds(admin, leaver, ward):
    account = admin.get(f"accounts/{leaver.jid}")
    assert (account["jid"], account["admin"]) == (leaver.jid, False)
    assert account["tokens"] == [leaver.get("me")["token"]]
    assert {(x["node"], x["affiliation"]) for x in account["affiliations"]} == {
        (ward, "publisher"),
        (f"{ward}-own", "owner"),
    }
    assert [each["options"]["durable"] for each in account["subscriptions"]] == ["log"]
    assert (account["processors"], account["directory_entries"]) == (["copy"], ["pulse"])
    assert account["sole_owner_of"] == [f"{ward}-own"]
    assert admin.get(f"accounts/{admin.jid}")["admin"] is True


def test_removing_ends_everything_at_once(shared_store, api, admin, leaver, ward):
    before = admin.get(f"accounts/{leaver.jid}")
    with browser(shared_store) as session, leaver.events(ward) as stream:
        session.post("session", json={"code": leaver.post("sign-in-links")["code"]})
        unused = leaver.post("sign-in-links")["code"]
        assert session.get("me").status_code == 200
        removal = admin.delete(f"accounts/{leaver.jid}")
        assert stream.next("error").data["code"] == "unauthenticated"
        assert session.get("me").status_code == 401
        assert session.post("session", json={"code": unused}).status_code == 401
    with refused("unauthenticated"):
        leaver.get("me")
    assert all(removal[each] for each in HOLDINGS)
    assert (removal["sole_owner_of"], removal["handed_to"]) == (before["sole_owner_of"], admin.jid)
    after = admin.get(f"accounts/{leaver.jid}")
    assert not any(after[each] for each in (*HOLDINGS, "sole_owner_of"))
    assert affiliations(admin, f"{ward}-own") == {(f"{ward}-own", admin.jid, "owner")}
    assert api.get(f"directory/{ward}")["participants"] == []
    assert leaver.jid not in str(api.get(f"readers/{ward}"))
    [entry] = [x for x in trail(admin, action="remove_account") if x["subject"] == leaver.jid]
    assert entry["jid"] == admin.jid


def test_only_the_nodes_that_nobody_else_owns_are_handed_over(api, third, admin, leaver, ward):
    leaver.create(f"{ward}-shared")
    leaver.affiliate(f"{ward}-shared", api, "owner")
    api.create(f"{ward}-hers", kind="collection", publish_model="open")
    leaver.create(f"{ward}-hers/his")
    assert admin.delete(f"accounts/{leaver.jid}", to=third.jid)["handed_to"] == third.jid
    held = third.get("affiliations")["affiliations"]
    assert [x["node"] for x in held if x["node"].startswith(ward)] == [f"{ward}-own"]
    assert_hidden(third, f"{ward}/bed/hr")
    assert affiliations(api, f"{ward}-hers/his") == {(f"{ward}-hers", api.jid, "owner")}


def test_a_new_account_of_that_name_inherits_nothing(shared_store, api, admin, leaver, ward):
    leaver.publish(f"{ward}/bed/hr", id="his")
    api.publish(f"{ward}-source/gone")
    route(api, ward, f"{ward}-source", f"{ward}-derived", start="beginning")
    has_published(api, ward, 1)
    api.affiliate(f"{ward}-source", leaver, "member")
    api.patch(f"nodes/{ward}-source", {"private": True})
    api.delete(f"nodes/{ward}-source/gone")
    assert reads(leaver, f"{ward}-derived")
    admin.delete(f"accounts/{leaver.jid}")

    new = Api(leaver.client, leaver.jid, shared_store.run("token", "create", leaver.jid))
    for listing in ("affiliations", "subscriptions", "processors"):
        assert new.get(listing)[listing] == []
    assert len(new.get("tokens")["tokens"]) == 1
    for name in (f"{ward}/bed/hr", f"{ward}-own/copy"):
        assert_hidden(new, name)
    assert not reads(new, f"{ward}-derived")
    with refused("not_found"):
        new.delete("entries/pulse")


def test_the_tokens_that_it_made_for_others_end_with_it(new_store):
    store = new_store(flags=["--admin", "admin@localhost", "--admin", "former@localhost"])
    admin, former = Api.of(store, "admin"), Api.of(store, "former")
    borrowed, token_id = former.with_token(jid="alice@localhost")
    assert token_id in [each["id"] for each in admin.get(f"accounts/{former.jid}")["tokens"]]
    assert "admin" in " ".join(admin.delete(f"accounts/{former.jid}")["warnings"])
    store.restart()
    for ended in (former, borrowed):
        with refused("unauthenticated"):
            ended.get("me")


def test_it_takes_an_admin_with_an_unlimited_token(api, other, admin):
    limited = [admin.with_token(**x)[0] for x in ({"access": "read"}, {"subtree": "x"})]
    for caller in (api, other, *limited):
        for method in ("GET", "DELETE"):
            with refused("forbidden"):
                caller.send(method, f"accounts/{other.jid}")


def test_a_removal_that_is_refused_removes_nothing(admin, leaver):
    for to in (leaver.jid, "not a jid@"):
        with refused("invalid"):
            admin.delete(f"accounts/{leaver.jid}", to=to)
    assert all(admin.get(f"accounts/{leaver.jid}")[each] for each in HOLDINGS)


async def test_a_session_on_xmpp_hears_no_more(service, alice, bob, node):
    ward = await Node(alice, node).create_collection(private=True)
    leaf = await ward.child("hr").create()
    lobby = await ward.named(f"{node}-lobby").create()
    await ward.set_subscription(bob, "subscribed")
    for each in (leaf, lobby):
        await each.by(bob).subscribe(bob.jid)
    Api.of(service, "admin").delete(f"accounts/{bob.bare}")
    for each in (leaf, lobby):
        await each.publish()
    assert await heard(bob) == []
    assert await Node(bob).own("subscriptions") == []
