"""A node that a processor created is never more readable than what feeds it."""

import pytest

from tests.harness import DOMAIN, wait_until
from tests.harness.stanzas import refused as refused_stanza
from tests.http.api import Api, refused
from tests.privacy.support import make_private, reads
from tests.processors.support import has_published, route
from tests.xmpp.node import Node, heard

KINDS = {
    "route": {"kind": "route", "start": "beginning"},
    "window": {"kind": "route", "start": "beginning", "window": {"every": 1, "grace": 0.1}},
    "group": {"kind": "group", "where": "value > 0"},
}
LONG_AGO = "2020-01-01T00:00:00Z"


@pytest.fixture
def target(api, node):
    """A leaf that a route has made from the open leaf `ward/hr`, and has copied one item to."""
    api.publish(f"{node}/ward/hr", id="a")
    route(api, node, f"{node}/ward", f"{node}/out", start="beginning")
    has_published(api, node, 1)
    return f"{node}/out"


@pytest.mark.parametrize("kind", KINDS)
def test_a_target_follows_its_source(api, other, third, node, kind):
    ward, out = f"{node}/ward", f"{node}/out"
    api.publish(f"{ward}/hr", time=LONG_AGO)
    api.put(f"processors/{node}", KINDS[kind] | {"from": ward, "to": out})
    has_published(api, node, 1)
    assert reads(other, out)
    assert api.get(f"nodes/{out}")["effective_access"] == "open"

    api.affiliate(ward, third, "member")
    make_private(api, ward)
    assert (reads(api, out), reads(third, out), reads(other, out)) == (True, True, False)
    assert api.get(f"nodes/{out}")["effective_access"] == "sources"
    api.affiliate(ward, third, "none")
    assert not reads(third, out)
    api.patch(f"nodes/{ward}", {"private": False})
    assert reads(other, out)


@pytest.mark.parametrize("kind", KINDS)
def test_a_closed_source_that_feeds_it_later_closes_it(api, other, node, kind):
    ward, out = f"{node}/ward", f"{node}/out"
    api.publish(f"{ward}/weather", time=LONG_AGO)
    api.create(f"{ward}/notes", content_type="text/plain", access_model="whitelist")
    api.put(f"processors/{node}", KINDS[kind] | {"from": ward, "to": out})
    has_published(api, node, 1)
    with other.events(out) as stream:
        api.publish(f"{ward}/notes", "7")
        has_published(api, node, 2)
        assert [event.kind for event in stream.rest() if event.kind != "node"] == ["error"]
    assert not reads(other, out)


@pytest.mark.parametrize("closing", ["whitelist", "authorize", "outcast"])
def test_any_way_of_closing_the_source_counts(api, other, node, target, closing):
    with other.events(target) as stream:
        if closing == "outcast":
            api.affiliate(f"{node}/ward", other, "outcast")
        else:
            api.patch(f"nodes/{node}/ward/hr", {"access_model": closing})
        assert stream.next("error").data["code"] == "forbidden"
    assert not reads(other, target)


def test_a_right_on_the_collection_above_the_target_is_not_enough(api, other, node):
    api.publish(f"{node}/ward/hr")
    make_private(api, f"{node}/ward")
    api.create(f"{node}/out", kind="collection")
    api.affiliate(f"{node}/out", other, "member")
    route(api, node, f"{node}/ward", f"{node}/out", start="beginning")
    has_published(api, node, 1)
    assert not reads(other, f"{node}/out/hr")
    api.affiliate(f"{node}/out/hr", other, "member")
    assert reads(other, f"{node}/out/hr")


def test_a_route_into_a_collection_gives_away_no_names(api, other, ward):
    api.create(f"{ward}-out", kind="collection")
    route(api, ward, ward, f"{ward}-out", start="beginning")
    has_published(api, ward, 1)
    listed = other.get("nodes", prefix=f"{ward}-out")["nodes"]
    assert [each["name"] for each in listed] == [f"{ward}-out"]


def test_a_chain_of_routes_follows_its_first_source(api, other, third, node, target):
    route(third, node, target, f"{node}-far", start="beginning")
    has_published(third, node, 1)
    assert reads(other, f"{node}-far")
    make_private(api, f"{node}/ward")
    assert not reads(other, f"{node}-far")


def test_a_copy_does_not_outlast_the_right_of_the_one_who_made_it(api, other, third, ward):
    api.affiliate(ward, other, "member")
    route(other, ward, ward, f"{ward}-copy", start="beginning")
    has_published(other, ward, 1)
    assert reads(other, f"{ward}-copy")
    api.affiliate(ward, other, "none")
    assert not reads(other, f"{ward}-copy")
    with refused("forbidden"):
        other.patch(f"nodes/{ward}-copy", {"access_model": "open"})
    with refused("forbidden"):
        other.affiliate(f"{ward}-copy", third, "member")


@pytest.mark.parametrize("gone", ["processor", "leaf", "ward"])
def test_the_limit_outlasts_the_processor_and_the_source(api, other, third, node, target, gone):
    api.affiliate(f"{node}/ward", third, "member")
    make_private(api, f"{node}/ward")
    if gone == "processor":
        api.delete(f"processors/{node}")
    else:
        api.delete(f"nodes/{node}/ward" + ("/hr" if gone == "leaf" else ""), recursive=True)
    if gone == "ward":
        api.publish(f"{node}/ward/hr")
    assert (reads(api, target), reads(third, target), reads(other, target)) == (True, True, False)


@pytest.mark.parametrize("affiliation", ["outcast", "publish-only"])
def test_deleting_a_source_lets_in_nobody_whom_it_kept_out(api, other, node, target, affiliation):
    api.affiliate(f"{node}/ward", other, affiliation)
    assert not reads(other, target)
    api.delete(f"nodes/{node}/ward/hr")
    assert not reads(other, target)


def test_deleting_an_open_source_closes_nothing(api, other, node, target):
    api.delete(f"nodes/{node}/ward", recursive=True)
    assert reads(other, target)


def test_a_redacting_route_publishes_once_its_target_is_opened(api, other, ward):
    out = f"{ward}-public"
    api.publish(f"{ward}/pulse", {"rate": 61, "patient": "P"})
    route(api, ward, f"{ward}/pulse", out, drop=["patient"], start="beginning")
    has_published(api, ward, 1)
    api.patch(f"nodes/{out}", {"title": "Pulse"})
    assert not reads(other, out)
    assert api.patch(f"nodes/{out}", {"access_model": "open"})["effective_access"] == "open"
    api.publish(f"{ward}/pulse", {"rate": 62, "patient": "P"})
    has_published(api, ward, 2)
    items = other.items(out)
    assert [item["content"] for item in items] == [{"rate": 62}, {"rate": 61}]
    assert f"{ward}/pulse" not in str(items)


def test_a_target_that_its_owner_made_is_left_as_it_is(api, other, ward):
    api.create(f"{ward}-public")
    route(api, ward, ward, f"{ward}-public", start="beginning")
    has_published(api, ward, 1)
    assert reads(other, f"{ward}-public")


async def test_a_form_that_is_sent_back_whole_opens_nothing(service, alice, bob, node):
    api, out = Api.of(service, alice.bare), Node(alice, f"{node}-out")
    api.publish(f"{node}/hr", id="a")
    route(api, node, node, out.name, start="beginning")
    has_published(api, node, 1)
    await out.by(bob).subscribe()
    make_private(api, node)
    await heard(bob)
    await out.configure(title="Pulse", access_model="open")
    api.publish(f"{node}/hr", id="b")
    has_published(api, node, 2)
    with refused_stanza("not-allowed", "closed-node"):
        await out.by(bob).items()
    assert await heard(bob) == []
    assert await out.subscribers() == {}
    await out.configure(access_model="open")
    assert len(await out.by(bob).ids()) == 2


def test_the_limit_holds_after_a_restart(store):
    alice, bob = Api.of(store, "alice"), Api.of(store, "bob")
    for name in ("stays", "goes"):
        alice.publish(f"ward/{name}")
        route(alice, name, f"ward/{name}", name, start="beginning")
        has_published(alice, name, 1)
    store.restart()
    make_private(alice, "ward")
    alice.delete("nodes/ward/goes")
    store.restart()
    assert [(reads(alice, x), reads(bob, x)) for x in ("stays", "goes")] == [(True, False)] * 2


def test_a_mirror_is_closed_when_its_origin_is(new_store, prosody):
    near = new_store(prosody, flags=("--admin", f"admin@{DOMAIN}"))
    far = new_store(prosody)
    there = Api.of(far, "alice")
    admin, bob = Api.of(near, "admin"), Api.of(near, "bob")
    for ward in ("early", "late"):
        there.publish(f"{ward}/hr")
        there.patch(f"affiliations/{ward}", {near.domain: "member"})
    make_private(there, "early")
    for ward in ("early", "late"):
        bridge = {"kind": "bridge", "service": far.domain, "from": ward, "to": ward}
        admin.put(f"processors/{ward}", bridge)
        has_published(admin, ward, 1)
    assert (reads(bob, "early/hr"), reads(bob, "late/hr")) == (False, True)

    make_private(there, "late")
    there.publish("late/hr", id="secret")
    wait_until(lambda: "secret" in admin.ids("late/hr"), "the mirror")
    assert not reads(bob, "late/hr")
