"""An account without a right cannot tell a node below a private collection from a missing one."""

import asyncio

import pytest

from tests.harness.stanzas import pubsub, tag
from tests.http.api import Api, refused
from tests.privacy import asking
from tests.privacy.support import make_private
from tests.xmpp.node import Node, messages
from tests.xmpp_ext.extensions import get, reading, subscribe

REDIRECT = "xmpp:example.org?;node=elsewhere"
#: Names that exist or did, each with one of the same length that never has.
PAIRS = [
    ("here", "void"),
    ("here/hr", "void/hr"),
    ("here/hr-cont", "void/hr-cont"),
    ("here/hr/below", "void/hr/below"),
    ("moved", "never"),
]
#: What the caller holds, and where.
CALLERS = {"stranger": ("", "none"), "outcast": ("", "outcast"), "neighbour": ("/next", "member")}


@pytest.fixture(params=CALLERS)
def caller(request, service, bob, node):
    owner, caller = Api.of(service, "alice"), Api.of(service, bob.bare)
    owner.create(node, kind="collection", private=True)
    for leaf in ("here/hr", "moved", "next"):
        owner.publish(f"{node}/{leaf}", id="kept")
    owner.delete(f"nodes/{node}/moved", redirect=REDIRECT)
    below, affiliation = CALLERS[request.param]
    owner.affiliate(node + below, caller, affiliation)
    caller.create(f"{node}-own/leaf")
    yield caller
    assert owner.ids(f"{node}/here/hr") == ["kept"]


def difference(hidden, missing, answers):
    """The two answers, unless only the name sets them apart."""
    names = hidden.split("/")[0], missing.split("/")[0]
    return [answers] if len({answer.replace(*names) for answer in answers}) > 1 else []


def test_over_http(caller, node):
    differences = []
    for pair in PAIRS:
        lists = [asking.over_http(f"{node}/{name}", caller.jid, f"{node}-own") for name in pair]
        for requests in zip(*lists, strict=True):
            answers = [asking.http_answer(caller, *request) for request in requests]
            differences += [(requests[0], each) for each in difference(*pair, answers)]
    assert differences == []


async def test_over_xmpp(caller, bob, node):
    await messages(bob)
    differences = []
    for pair in PAIRS:
        lists = [asking.over_xmpp(f"{node}/{name}", caller.jid, f"{node}-own") for name in pair]
        for requests in zip(*lists, strict=True):
            answers = await asyncio.gather(*(asking.xmpp_answer(bob, *each) for each in requests))
            differences += [(requests[0], each) for each in difference(*pair, answers)]
    assert differences == []


def test_every_route_that_names_a_node_is_compared(api):
    named_otherwise = {"accounts", "alerts", "calls", "entries", "members", "processors"}
    routes = {
        (method.upper(), path.split("/")[3])
        for path, operations in api.get("openapi.json")["paths"].items()
        for method in operations
        if path.endswith("/{name}") and path.split("/")[3] not in named_otherwise
    }
    compared = {(method, path.split("/")[0]) for method, path, *_ in asking.over_http("n", "", "")}
    assert ("GET", "items") in routes
    assert routes - compared == set()


def test_a_redirect_is_for_those_with_a_right(api, other, third, node):
    for leaf in ("before", "after"):
        api.publish(f"{node}/{leaf}")
    api.delete(f"nodes/{node}/before", redirect=REDIRECT)
    make_private(api, node)
    api.delete(f"nodes/{node}/after", redirect=REDIRECT)
    api.affiliate(node, third, "member")
    for leaf in ("before", "after"):
        for caller, expected in [(api, REDIRECT), (third, REDIRECT), (other, None)]:
            with refused("node_not_found") as problem:
                caller.get(f"nodes/{node}/{leaf}")
            assert problem.get("redirect") == expected


@pytest.fixture
def alarm(service, node):
    """An open leaf, whose item `kept` names two causes in a ward and one outside."""
    owner = Api.of(service, "alice")
    for leaf in ("ward/patient", "weather"):
        owner.publish(f"{node}/{leaf}", id="kept")
    causes = [f"{node}/{leaf}@kept" for leaf in ("ward/patient", "ward/gone", "weather")]
    owner.publish(f"{node}/alarm", id="kept", caused_by=causes)
    make_private(owner, f"{node}/ward")
    return f"{node}/alarm"


async def test_causes_in_a_ward_are_left_out_of_every_answer(service, bob, node, alarm):
    owner, stranger = Api.of(service, "alice"), Api.of(service, bob.bare)
    from_start = {"start": "beginning", "duration": 0.3}
    over_http = [
        *[("GET", f"{path}/{alarm}") for path in ("items", "latest", "batch")],
        *[("GET", f"{path}/{alarm}", None, {"id": "kept"}) for path in ("items", "causes")],
        ("GET", f"causes/{node}/weather", None, {"id": "kept", "direction": "effects"}),
        ("GET", "nodes", None, {"prefix": alarm, "latest": True}),
        ("GET", f"events/{alarm}", None, from_start),
    ]
    over_xmpp = [
        ("get", pubsub("items", node=alarm)),
        ("set", tag("query", xmlns="urn:xmpp:mam:2", node=alarm)),
        ("get", asking.ours("search", node=alarm)),
        ("get", asking.ours("latest", {"nodes": [alarm]})),
        *[("get", asking.ours(verb, node=alarm, id="kept")) for verb in ("get", "lineage")],
    ]

    async def answers():
        texts = [asking.http_answer(stranger, *request) for request in over_http]
        return texts + [await asking.xmpp_answer(bob, *request) for request in over_xmpp]

    for text in await answers():
        assert f"{node}/weather" in text and f"{node}/ward" not in text, text
    owner.affiliate(f"{node}/ward", stranger, "member")
    for text in await answers():
        assert f"{node}/ward/patient" in text, text


@pytest.mark.parametrize("options", [{}, {"min_interval": 0.1}, {"durable": "d"}], ids=str)
async def test_each_subscriber_gets_the_causes_that_he_may_know(
    service, bob, carol, node, alarm, options
):
    owner = Api.of(service, "alice")
    owner.patch(f"affiliations/{node}/ward", {carol.bare: "member"})
    for client in (bob, carol):
        await subscribe(Node(client, alarm), **options)
    with Api.of(service, bob.bare).events(alarm) as stream:
        owner.publish(alarm, id="live", caused_by=f"{node}/ward/patient@kept")
        assert "caused_by" not in stream.next("item").data
    for client, expected in [(bob, []), (carol, [f"{node}/ward/patient"])]:
        event = await client.expect(".//{*}item[@id='live']")
        assert [each.get("node") for each in event.findall(".//{*}caused-by")] == expected


async def test_naming_a_cause_tells_nothing_about_it(bob, node, alarm):
    own = await Node(bob, f"{node}-own", typed=True).create()
    causes = [tag("caused-by", node=f"{node}/ward/{x}", id="kept") for x in ("patient", "void")]
    await own.publish("guess", payload=reading("1", *causes))
    assert list(await get(bob, "lineage", node=own.name, id="guess")) == []


def test_effects_in_a_ward_are_left_out(api, other, ward):
    api.publish(f"{ward}-weather", id="rain")
    api.publish(f"{ward}/bed/mood", caused_by=f"{ward}-weather@rain")
    for caller, count in [(api, 1), (other, 0)]:
        found = caller.get(f"causes/{ward}-weather", id="rain", direction="effects")
        assert (len(found["items"]), found["missing"], found["truncated"]) == (count, [], False)
