"""Every operation against every role, on both frontends."""

from functools import partial

import pytest

from tests.harness import OTHER_DOMAIN, StanzaError
from tests.harness.stanzas import DISCO_ITEMS, tag
from tests.http.api import Api, Refused
from tests.xmpp.node import Node
from tests.xmpp_ext.extensions import ask, documents, subscribe

READERS = {"admin", "owner", "publisher", "member"}
WRITERS = {"admin", "owner", "publisher", "publish-only"}
MANAGERS = {"admin", "owner"}
AFFILIATIONS = ["owner", "publisher", "publish-only", "member", "none", "outcast"]
#: A range that holds none of the items, which later operations need.
LONG_AGO = {"until": "2001-01-01T00:00:00Z"}
OPTIONS = {
    "filtered": {"where": "value > 0"},
    "paced": {"min_interval": 5, "on_change": True},
    "bundled": {"bundle_every": 60},
    "watching": {"directory": True, "passive": True},
    "durable": {"durable": "walk", "start": "beginning"},
}


class RefusedInPart(Exception):
    """A request for several nodes was answered, with this code for the node."""


def check_part(refusals):
    for refusal in refusals:
        raise RefusedInPart(refusal["code"])


def processors(node, spare):
    """`spare` is a leaf that the actor may both read and publish to."""
    group = {"kind": "group", "where": "value < 0"}
    return {
        "route from": {"kind": "route", "from": node, "to": spare},
        "group from": group | {"from": node, "to": f"{spare}-json"},
        "alert from": {"kind": "alert", "from": node, "to": f"{spare}-alert", "silent_for": "1d"},
        "route to": {"kind": "route", "from": spare, "to": node},
    }


def with_tokens(make, node):
    """A token that is limited to the node has what its account has there."""
    return {
        "token read": lambda: make("read").items(node),
        "token publish": lambda: make("publish").publish(node, id="by token"),
        "token manage": lambda: make("full").get(f"affiliations/{node}"),
    }


def over_http(api, node, guest, spare):
    def listen(**options):
        with api.events(node, **options):
            pass

    def subscribe_with(options):
        made = api.post(f"subscriptions/{node}", {"options": options})
        api.delete(f"subscriptions/{node}", id=made["id"])

    def declare(definition):
        api.put("processors/walk", definition)
        api.delete("processors/walk")

    def rename():
        api.patch(f"nodes/{node}", {"name": f"{node}-new"})
        api.patch(f"nodes/{node}-new", {"name": node})

    def share():
        api.delete(f"shares/{node}", id=api.post(f"shares/{node}", {})["id"])

    def for_several(path, **more):
        return lambda: check_part(api.post(path, {"nodes": [node], **more})["refused"])

    return {
        "retrieve": lambda: api.items(node, id="kept"),
        "list": lambda: api.items(node),
        "content": lambda: api.content(node),
        "series": lambda: api.get(f"series/{node}"),
        "series: list": lambda: api.send("GET", f"series/{node}", by="node", format="csv"),
        "states": lambda: api.get(f"states/{node}"),
        "fields": lambda: api.get(f"fields/{node}"),
        "causes": lambda: api.get(f"causes/{node}", id="kept"),
        "export": lambda: api.send("GET", f"batch/{node}"),
        "latest": for_several("latest"),
        "latest below": lambda: check_part(api.get(f"latest/{node}")["refused"]),
        "fresh": for_several("fresh", timeout=0.01),
        "listen": listen,
        **{f"listen: {name}": partial(listen, **each) for name, each in OPTIONS.items()},
        **{f"subscribe: {name}": partial(subscribe_with, each) for name, each in OPTIONS.items()},
        **{name: partial(declare, each) for name, each in processors(node, spare).items()},
        **with_tokens(lambda access: api.with_token(subtree=node, access=access)[0], node),
        "consume": lambda: api.put("entries/walk", {"nodes": [node], "role": "consumer"}),
        "produce": lambda: api.put("entries/walk", {"nodes": [node]}),
        "subscribe": lambda: api.post(f"subscriptions/{node}"),
        "publish": lambda: api.publish(node, id="own"),
        "batch": lambda: api.publish_ids(node, "b"),
        "import": lambda: api.post(f"imports/{node}", "ts,value\n1773147600,1"),
        "create inside": lambda: api.create(f"{node}-sibling"),
        "retract own": lambda: api.delete(f"items/{node}", id="own"),
        "retract": lambda: api.delete(f"items/{node}", id="kept"),
        "delete range": lambda: api.delete(f"items/{node}", **LONG_AGO),
        "delete range: dry": lambda: api.delete(f"items/{node}", where="value > 0", dry_run=True),
        "rename": rename,
        "rename: dry": lambda: api.patch(f"nodes/{node}", {"name": f"{node}-dry"}, dry_run=True),
        "configure: keep": lambda: api.patch(f"nodes/{node}", {"keep": "1y", "keep_raw": "30d"}),
        "configure": lambda: api.patch(f"nodes/{node}", {"title": "x"}),
        "dry run": lambda: api.patch(f"nodes/{node}", {"max_items": 1}, dry_run=True),
        "readers": lambda: api.get(f"readers/{node}"),
        "share": share,
        "share: list": lambda: api.get(f"shares/{node}"),
        "audit": lambda: api.get(f"audit/{node}"),
        "affiliations": lambda: api.get(f"affiliations/{node}"),
        "affiliate": lambda: api.patch(f"affiliations/{node}", {guest.bare: "member"}),
        "subscribers": lambda: api.get(f"subscribers/{node}"),
        "add subscriber": lambda: api.patch(
            f"subscribers/{node}", {"jid": guest.bare, "state": "subscribed"}
        ),
        "purge": lambda: api.delete(f"items/{node}", all=True),
        "delete": lambda: api.delete(f"nodes/{node}"),
    }


def over_xmpp(node, guest, spare):
    def query(request, **attributes):
        return lambda: ask(node.client, "get", request, node=node.name, **attributes)

    def register(role):
        listing = {"nodes": [node.name], "role": role}
        return lambda: ask(node.client, "set", "register", listing, name="walk")

    def standard(kind, namespace):
        return lambda: node.client.iq(kind, tag("query", xmlns=namespace, node=node.name))

    async def subscribe_with(options):
        made = (await subscribe(node, **options)).find("{*}subscription")
        await node.unsubscribe(node.client.jid, made.get("subid"))

    async def declare(definition):
        await ask(node.client, "set", "processor", definition, name="walk")
        await ask(node.client, "set", "delete-processor", name="walk")

    async def rename():
        await ask(node.client, "set", "rename", node=node.name, name=f"{node.name}-new")
        await ask(node.client, "set", "rename", node=f"{node.name}-new", name=node.name)

    async def latest():
        check_part(documents(await ask(node.client, "get", "latest", {"nodes": [node.name]})))

    async def fresh():
        answer = await ask(node.client, "get", "fresh", {"nodes": [node.name], "timeout": 0.01})
        check_part(documents(answer)[0]["refused"])

    return {
        "latest": latest,
        "fresh": fresh,
        **{f"subscribe: {name}": partial(subscribe_with, each) for name, each in OPTIONS.items()},
        **{name: partial(declare, each) for name, each in processors(node.name, spare).items()},
        "get": query("get", id="kept"),
        "search": query("search"),
        "series": query("series"),
        "states": query("states"),
        "fields": query("fields"),
        "causes": query("lineage", id="kept"),
        "download": query("download", id="kept", offset=0),
        "archive": standard("set", "urn:xmpp:mam:2"),
        "discover": standard("get", DISCO_ITEMS),
        "consume": register("consumer"),
        "produce": register("producer"),
        "retrieve": lambda: node.items("kept"),
        "list": node.items,
        "content": node.named(f"{node.name}-cont").items,
        "subscribe": node.subscribe,
        "publish": lambda: node.publish("own"),
        "create inside": node.named(f"{node.name}-sibling").create,
        "retract own": lambda: node.retract("own"),
        "retract": lambda: node.retract("kept"),
        "delete range": lambda: ask(node.client, "set", "delete-range", LONG_AGO, node=node.name),
        "rename": rename,
        "configure": lambda: node.configure(title="x"),
        "affiliations": node.affiliations,
        "affiliate": lambda: node.affiliate(guest, "member"),
        "subscribers": node.subscribers,
        "add subscriber": lambda: node.set_subscription(guest, "subscribed"),
        "purge": node.purge,
        "delete": node.delete,
    }


def may(role, operation, access):
    readers = READERS | ({"none"} if access == "open" else set())
    allowed = {
        "retrieve list content series causes export listen subscribe": readers,
        "get search download archive discover consume states fields": readers,
        "latest latest_below fresh route_from group_from alert_from token_read": readers,
        "publish batch import create_inside retract_own produce route_to token_publish": WRITERS,
        "retract delete_range": WRITERS - {"publish-only"},
        "configure affiliations affiliate subscribers add_subscriber purge delete": MANAGERS,
        "dry_run readers audit token_manage rename share": MANAGERS,
    }
    word = operation.partition(":")[0].replace(" ", "_")
    return next(role in roles for names, roles in allowed.items() if word in names.split())


def refusal(role, operation, access):
    """The code over HTTP, the condition over XMPP, and the code for one node of several."""
    creating = ("publish", "batch", "import", "create inside", "route to", "token publish")
    may_create = operation in creating
    with_a_right = READERS if operation == "token read" else READERS | WRITERS
    if access == "private" and role not in with_a_right and not may_create:
        return "node_not_found", "item-not-found", "not_found"
    # XEP-0060 has `not-allowed` for a reader whom only the whitelist keeps out.
    only_the_whitelist = access == "whitelist" and may(role, operation, "open")
    return "forbidden", "not-allowed" if only_the_whitelist else "forbidden", "forbidden"


async def is_allowed(operation, attempt, code, condition, partial_code):
    try:
        if hasattr(outcome := attempt(), "__await__"):
            await outcome
    except Refused as refusal:
        assert refusal.problem["code"] == code, (operation, refusal)
        return False
    except StanzaError as error:
        assert error.condition == condition, (operation, error)
        return False
    except RefusedInPart as refusal:
        assert refusal.args == (partial_code,), operation
        return False
    return True


@pytest.mark.parametrize("role", [*AFFILIATIONS, "stranger", "admin"])
async def test_every_operation_against_every_role(service, bob, connect, unique, role):
    accounts = {"admin": "admin", "stranger": f"{unique('stranger')}@{OTHER_DOMAIN}"}
    client = await connect(service, accounts.get(role))
    api, actor, wrong = Api.of(service, "alice"), Api.of(service, client.bare), []
    spare = unique("spare")
    for name, content_type in [(spare, "text/plain"), (f"{spare}-json", "application/json")]:
        api.create(name, content_type=content_type)
        api.affiliate(name, actor, "publisher")
    for access in ("open", "whitelist", "private"):
        for frontend in ("http", "xmpp"):
            # The affiliation is inherited, as it is for most nodes.
            collection = unique("ward")
            leaf = f"{collection}/bed"
            access_model = "open" if access == "private" else access
            api.publish(leaf, id="kept", query={"require.access_model": access_model})
            if access == "private":
                api.patch(f"nodes/{collection}", {"private": True})
            if role in AFFILIATIONS:
                api.affiliate(collection, actor, role)
            operations = over_xmpp(Node(client, leaf, typed=True), bob, spare)
            if frontend == "http":
                operations = over_http(actor, leaf, bob, spare)
            for operation, attempt in operations.items():
                allowed = await is_allowed(operation, attempt, *refusal(role, operation, access))
                if allowed != may(role, operation, access):
                    wrong.append((frontend, access, operation))
    assert wrong == []
