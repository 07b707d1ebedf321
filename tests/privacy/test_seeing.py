"""Every way of seeing a node closes at once, also those that are already running."""

import base64
import contextlib
from concurrent.futures import ThreadPoolExecutor
from xml.etree.ElementTree import tostring

import pytest

from tests.harness import wait_until
from tests.harness.clock import FrozenClockStore
from tests.harness.stanzas import DISCO_INFO, DISCO_ITEMS, pubsub, tag
from tests.http.api import Api
from tests.privacy.asking import http_answer, ours, xmpp_answer
from tests.privacy.support import make_private
from tests.processors.support import calls_to, has_published
from tests.xmpp.node import Node, messages
from tests.xmpp_ext.extensions import expect, subscribe

VALUE = "987654321"
SIGNS = [VALUE, base64.b64encode(VALUE.encode()).decode(), "patient", "kept"]
OPTIONS = [{}, {"min_interval": 0.05}, {"on_change": True}, {"bundle_every": 1}, {"durable": "d"}]


def reads_over_http(top, ward, leaf):
    replay = {"start": "beginning", "duration": 0.2}
    on_value = {"where": f"value = {VALUE}"}
    return [
        *[
            ("GET", f"{route}/{name}", None, query)
            for name in (leaf, ward, top, "")
            for route, query in [
                *[(route, on_value) for route in ("items", "latest", "series", "batch")],
                ("directory", {}),
            ]
            if (route, name) != ("latest", "")
        ],
        *[("GET", f"events/{name}", None, replay | on_value) for name in (leaf, top)],
        # Other tests have filled the store, and replaying it all would outlast the stream.
        ("GET", "events/", None, replay | on_value | {"start": "last:3"}),
        *[("GET", f"{route}/{leaf}", None, {"id": "kept"}) for route in ("items", "content")],
        ("GET", f"causes/{top}/lobby", None, {"id": "effect"}),
        ("GET", f"nodes/{leaf}"),
        ("GET", "nodes", None, {"under": top, "latest": True}),
        ("GET", "nodes", None, {"prefix": ward, "brief": True}),
        ("POST", "latest", {"nodes": [leaf]}),
        ("POST", "fresh", {"nodes": [top], "timeout": 0.01}),
    ]


def reads_over_xmpp(top, ward, leaf):
    on_value = {"where": f"value = {VALUE}"}
    gets = [
        *[pubsub("items", node=x) for x in (leaf, f"{leaf}-attr", f"{leaf}-cont", ward, top)],
        *[tag("query", xmlns=DISCO_ITEMS, node=name) for name in (leaf, ward)],
        tag("query", xmlns=DISCO_INFO, node=leaf),
        *[ours(x, on_value, node=name) for x in ("search", "series") for name in (leaf, top, None)],
        *[ours("directory", node=name) for name in (leaf, top, None)],
        *[ours("latest", {"nodes": [name]}) for name in (leaf, top)],
        ours("get", node=leaf, id="kept"),
        ours("download", node=leaf, id="kept", offset=0),
        ours("lineage", node=f"{top}/lobby", id="effect"),
        ours("node", node=leaf),
        ours("find-nodes", {"under": top}),
        ours("fresh", {"nodes": [top], "timeout": 0.01}),
    ]
    archive = tag("query", xmlns="urn:xmpp:mam:2", node=leaf)
    return [("get", each) for each in gets] + [("set", archive)]


async def test_every_read_shows_it_to_a_member_and_none_to_a_stranger(service, bob, node):
    owner, reader = Api.of(service, "alice"), Api.of(service, bob.bare)
    ward, leaf = f"{node}/ward", f"{node}/ward/patient"
    owner.create(leaf, content_type="text/plain", title=VALUE)
    owner.publish(leaf, VALUE, id="kept")
    owner.publish(f"{node}/lobby", id="effect", caused_by=f"{leaf}@kept")
    owner.put(f"entries/{node}", {"nodes": [leaf], "on_demand": True, "attributes": {"a": VALUE}})

    async def telling():
        """The requests whose answer shows something that the request did not hold."""
        told = {}
        for request in reads_over_http(node, ward, leaf):
            told[str(request)] = http_answer(reader, *request)
        for request in reads_over_xmpp(node, ward, leaf):
            told[str(request)] = await xmpp_answer(bob, *request)
        return {
            request: any(sign in text and (sign == VALUE or sign not in request) for sign in SIGNS)
            for request, text in told.items()
        }

    make_private(owner, ward)
    assert [request for request, tells in (await telling()).items() if tells] == []
    owner.affiliate(ward, reader, "member")
    assert [request for request, tells in (await telling()).items() if not tells] == []
    owner.delete(f"nodes/{node}", recursive=True)


def goings_on(owner, top):
    """One of each event in the ward, then the item `last` outside it."""
    leaf = f"{top}/ward/secret"
    settings = {"notify_retract": True, "notify_delete": True, "notify_config": True}
    owner.create(leaf, content_type="text/plain", **settings)
    for name in (leaf, f"{top}/ward/hr"):
        owner.publish(name, "2", id="secret")
    owner.put(f"entries/{top}", {"nodes": [leaf]})
    owner.delete(f"entries/{top}")
    owner.patch(f"nodes/{leaf}", {"title": "x"})
    owner.delete(f"items/{leaf}", id="secret")
    owner.delete(f"items/{leaf}", all=True)
    owner.delete(f"nodes/{leaf}")
    owner.publish(f"{top}/lobby", "3", id="last")


def open_stream(streams, api, name, options):
    if "durable" in options:
        options = {"durable": f"{api.jid} {name}"}
    return streams.enter_context(api.events(name, directory=True, **options))


@pytest.mark.parametrize("closing", ["made private", "removed", "moved in"])
def test_running_streams(shared_store, api, unique, node, closing):
    reader, ward = Api.of(shared_store, unique("reader")), f"{node}/ward"
    for leaf in (f"{ward}/hr", f"{node}/lobby"):
        api.create(leaf)
    api.create(f"{node}/vault", kind="collection", private=True)
    if closing == "removed":
        make_private(api, ward)
        api.affiliate(ward, reader, "member")
    with contextlib.ExitStack() as streams:
        inside, around = (
            [open_stream(streams, reader, name, each) for name in names for each in OPTIONS]
            for names in ([ward, f"{ward}/hr"], [node, ""])
        )
        if closing == "removed":
            api.affiliate(ward, reader, "none")
        else:
            change = {"private": True} if closing == "made private" else {"parent": f"{node}/vault"}
            api.patch(f"nodes/{ward}", change)
        goings_on(api, node)
        for stream in inside:
            events = stream.rest()
            assert events[-1].kind == "error" and "secret" not in str(events)
        for stream in around:
            for event in stream:
                assert "secret" not in str(event)
                if f"{node}/lobby" in str(event) and "'last'" in str(event):
                    break
            else:
                pytest.fail("the stream ended")


@pytest.mark.parametrize("options", [*OPTIONS, "nodes"], ids=str)
async def test_running_subscriptions(service, bob, carol, node, options):
    owner, ward = Api.of(service, "alice"), f"{node}/ward"
    for leaf in (f"{ward}/hr", f"{node}/lobby"):
        owner.create(leaf)
    owner.patch(f"affiliations/{ward}", {carol.bare: "member"})
    for client, names in [(bob, (f"{ward}/hr", ward, node, None)), (carol, (node,))]:
        for name in names:
            if options == "nodes":
                everything = {"subscription_type": "all", "subscription_depth": "all"}
                await Node(client, name).subscribe(client.jid, **everything)
            else:
                own_name = {"durable": str(name)} if "durable" in options else {}
                await subscribe(Node(client, name), directory=True, **options | own_name)
    make_private(owner, ward)
    goings_on(owner, node)

    await carol.expect(".//{*}item[@id='secret']")
    arrived = [await bob.expect(".//{*}item[@id='last']"), *await messages(bob)]
    assert [text for each in arrived if "secret" in (text := tostring(each, "unicode"))] == []
    left = Api.of(service, bob.bare).get("subscriptions")["subscriptions"]
    assert {each["node"] for each in left} == {node, None}
    for each in left:
        Api.of(service, bob.bare).delete(f"subscriptions/{each['node'] or ''}", id=each["id"])
    owner.delete(f"nodes/{node}", recursive=True)


def test_an_item_that_pacing_holds_back_is_not_sent_after_closing():
    with FrozenClockStore() as store:
        alice, bob = Api.of(store, "alice"), Api.of(store, "bob")
        for leaf in ("ward/hr", "lobby"):
            alice.create(leaf)
        with bob.events("", min_interval=5) as stream:
            alice.publish("ward/hr", id="first")
            assert stream.ids(1) == ["first"]
            alice.publish("ward/hr", id="held")
            make_private(alice, "ward")
            alice.publish("lobby", id="last")
            store.advance(6)
            assert stream.ids(1) == ["last"]


def test_a_backlog_is_not_delivered_after_closing(api, other, node):
    api.create(f"{node}/ward/hr", content_type="text/plain", max_items=1)
    other.post(f"subscriptions/{node}", {"options": {"durable": node}})
    with other.events(node) as stream:
        cursor = stream.ready.id
    api.publish_ids(f"{node}/ward/hr", "ab")
    api.publish(f"{node}/lobby", id="last")
    make_private(api, f"{node}/ward")
    for resumed in ({"durable": node}, {"after": cursor}):
        with other.events(node, **resumed) as stream:
            # Not even a gap, which would name the node.
            assert stream.ids(1) == ["last"]


def test_a_request_for_fresh_values_that_waits_gets_nothing_after_closing(api, other, node):
    leaf = f"{node}/hr"
    api.create(leaf)
    api.put(f"entries/{node}", {"nodes": [leaf], "on_demand": True})
    with calls_to(api, node) as calls, ThreadPoolExecutor() as pool:
        calls.next("demand")
        asking = pool.submit(other.post, "fresh", {"nodes": [leaf], "timeout": 1})
        calls.next("read")
        make_private(api, node)
        api.publish(leaf)
        assert asking.result()["items"] == []


def test_a_stranger_wakes_no_source(store, node):
    # In a shared store, what another test leaves on the root would count as demand.
    api, other = Api.of(store, "alice"), Api.of(store, "bob")
    leaf = f"{node}/ward/hr"
    api.create(leaf)
    entry = {"nodes": [leaf], "on_demand": True}
    with other.events(node):
        wait_until(lambda: api.put(f"entries/{node}", entry)["demand"], "demand")
        make_private(api, f"{node}/ward")
        wait_until(lambda: not api.put(f"entries/{node}", entry)["demand"], "the demand to end")


async def test_the_ward_is_not_among_the_children_that_a_stranger_sees(alice, bob, node):
    top = await Node(alice, node).create_collection()
    await top.child("ward").create_collection(private=True)
    await top.child("ward/patient").create()
    await top.child("lobby").create()
    assert (await top.by(bob).discover()).names == [f"{node}/lobby"]
    assert (await top.by(bob).discover(max=10)).count == 1
    assert f"{node}/ward" not in tostring(await top.by(bob).info(), "unicode")


async def test_silence_in_the_ward_is_not_announced(service, bob, node):
    owner = Api.of(service, "alice")
    owner.create(f"{node}/ward", kind="collection", private=True)
    await subscribe(Node(bob, node), passive=True)
    with Api.of(service, bob.bare).events(node) as stream:
        for leaf in (f"{node}/ward/hr", f"{node}/lobby"):
            owner.publish(leaf, query={"require.expect_every": 1})
        stream.next("item")
        assert stream.next("stale").data["node"] == f"{node}/lobby"
    assert (await expect(bob, "stale")).get("node") == f"{node}/lobby"


def test_a_group_of_a_stranger_loses_its_members_in_the_ward(api, other, node):
    for leaf in ("ward/hr", "lobby"):
        api.publish(f"{node}/{leaf}")
    group = {"kind": "group", "from": node, "to": f"{node}-high", "where": "value > 0"}
    other.put(f"processors/{node}", group)
    has_published(other, node, 2)
    make_private(api, f"{node}/ward")
    api.publish(f"{node}/ward/secret")
    api.publish(f"{node}/last")

    def members():
        return {each["node"] for each in other.get(f"members/{node}")["members"]}

    wait_until(lambda: f"{node}/last" in members(), "the last to enter")
    assert members() == {f"{node}/lobby", f"{node}/last"}
    other.delete(f"processors/{node}")
