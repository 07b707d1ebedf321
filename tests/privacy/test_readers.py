"""`GET readers/NAME`: who can read a node or anything below it, and why."""

import pytest

from tests.http.api import Api, refused
from tests.privacy.support import make_private
from tests.processors.support import has_published, route


@pytest.fixture
def people(store):
    return [Api.of(store, name) for name in ("alice", "bob", "carol")]


def readers(api, name, kind, *fields):
    listed = api.get(f"readers/{name}")["readers"]
    assert all(each["why"] for each in listed)
    return {tuple(each[field] for field in fields) for each in listed if each["kind"] == kind}


def test_everyone_is_named_while_anything_below_is_open(api, node):
    api.create(f"{node}/bed/hr")
    for name in (node, f"{node}/bed"):
        api.patch(f"nodes/{name}", {"access_model": "whitelist"})
    assert readers(api, node, "everyone", "node") == {(f"{node}/bed/hr",)}
    make_private(api, node)
    assert readers(api, node, "everyone", "node") == set()


def test_accounts_are_named_with_the_node_that_gives_the_right(api, node):
    ward, leaf = f"{node}/ward", f"{node}/ward/bed/hr"
    api.create(ward, kind="collection", private=True)
    for name in (leaf, f"{node}/beside"):
        api.create(name)
    for name, account, affiliation in [
        (node, "above", "member"),
        (ward, "nurse", "publisher"),
        (leaf, "below", "member"),
        (ward, "sensor", "publish-only"),
        (node, "banned", "member"),
        (ward, "banned", "outcast"),
        (f"{node}/beside", "beside", "member"),
    ]:
        api.patch(f"affiliations/{name}", {f"{account}@localhost": affiliation})
    assert readers(api, ward, "account", "jid", "node") - {(api.jid, ward)} == {
        (api.jid, node),
        ("admin@localhost", None),
        ("above@localhost", node),
        ("nurse@localhost", ward),
        ("below@localhost", leaf),
    }


def test_tokens_are_named_if_their_limits_let_them_read(people):
    alice, bob, carol = people
    alice.create("ward", kind="collection", private=True)
    alice.create("ward/bed/hr")
    alice.affiliate("ward", bob, "member")
    able = [bob.with_token(**x)[1] for x in ({"access": "read"}, {"subtree": "ward/bed"})]
    for limit in ({"access": "publish"}, {"subtree": "elsewhere"}):
        bob.with_token(**limit)
    carol.with_token()
    able += [each.get("me")["token"]["id"] for each in (alice, bob)]
    first_run = readers(alice, "ward", "token", "jid", "id")
    able += [token_id for jid, token_id in first_run if jid == "admin@localhost"]
    assert len(able) == 6, "the first run's link and token have an admin's rights"
    assert readers(alice, "ward", "token", "id") == {(each,) for each in able}
    assert bob.token not in str(alice.get("readers/ward"))
    bob.delete(f"tokens/{able[0]}")
    assert readers(alice, "ward", "token", "id") == {(each,) for each in able[1:]}


def test_subscriptions_are_named_unless_they_get_nothing(people):
    alice, bob, carol = people
    alice.create("house/ward", kind="collection", private=True, access_model="authorize")
    alice.create("house/ward/hr")
    alice.affiliate("house/ward/hr", bob, "member")
    able = {
        (bob.post(f"subscriptions/{x}")["id"], x or None) for x in ("house/ward/hr", "house", "")
    }
    carol.post("subscriptions/house")
    request = carol.post("subscriptions/house/ward")
    assert readers(alice, "house/ward", "subscription", "id", "node") == able
    alice.patch("subscribers/house/ward", {"jid": carol.jid, "state": "subscribed"})
    assert (request["id"],) in readers(alice, "house/ward", "subscription", "id")


def test_an_owner_sees_the_processors_of_others_and_their_copies(api, other, third, node):
    ward = f"{node}/ward"
    api.publish(f"{ward}/hr")
    route(other, node, node, f"{node}-copy", start="beginning")
    group = {"kind": "group", "from": f"{ward}/hr", "to": f"{node}-high", "where": "value > 99"}
    third.put(f"processors/{node}", group)
    has_published(other, node, 1)
    assert readers(api, ward, "processor", "jid", "id", "node") == {
        (other.jid, node, node),
        (third.jid, node, f"{ward}/hr"),
    }
    other.delete(f"processors/{node}")
    make_private(api, ward)
    assert readers(api, ward, "processor", "jid") == set()
    assert readers(api, ward, "copy", "node") == {(f"{node}-copy",)}


def test_a_limited_token_of_the_owner_does_not_learn_them(api, ward):
    for limit in ({"access": "read"}, {"access": "publish"}):
        with refused("forbidden"):
            api.with_token(**limit)[0].get(f"readers/{ward}")
