"""Every request that names a node, on both frontends. The items asked for have the id `kept`."""

import asyncio
import json
from xml.etree.ElementTree import tostring

from tests.harness import TIMEOUT
from tests.harness.stanzas import (
    CTXSTORE,
    DISCO_INFO,
    DISCO_ITEMS,
    OWNER,
    PUBSUB,
    entry,
    form,
    pubsub,
    pubsub_form,
    tag,
)
from tests.xmpp_ext.extensions import as_json

BRIEFLY = {"duration": 0.01}


def over_http(name, jid, own):
    """As (method, path, body, query). `own` is a collection of the caller's, with a leaf `leaf`."""
    gets = {
        **dict.fromkeys(["nodes", "items", "content", "latest", "series", "batch"], ({},)),
        **dict.fromkeys(["directory", "subscriptions", "subscribers", "affiliations"], ({},)),
        **dict.fromkeys(["readers", "audit", "states", "fields", "devices", "shares"], ({},)),
        "ingest": ({"a": 1},),
        "causes": ({"id": "kept"}, {"id": "kept", "direction": "effects"}),
        "events": (BRIEFLY, BRIEFLY | {"durable": "d"}),
    }
    route = {"kind": "route", "from": f"{own}/leaf", "to": f"{own}/out"}
    return [
        *[("GET", f"{path}/{name}", None, each) for path, all_ in gets.items() for each in all_],
        ("GET", f"items/{name}", None, {"id": "kept"}),
        ("GET", "nodes", None, {"under": name}),
        ("GET", "nodes", None, {"prefix": name, "latest": True}),
        ("GET", "latest", None, {"node": name}),
        ("POST", "latest", {"nodes": [name]}, {}),
        ("POST", "fresh", {"nodes": [name], "timeout": 0.01}, {}),
        ("POST", f"items/{name}", "1", {}),
        ("POST", f"items/{name}", {"other": "type"}, {"id": "kept", "if_absent": True}),
        ("POST", f"items/{name}", "1", {"require.max_items": 3}),
        ("POST", f"imports/{name}", "time,value\n2026-03-10T13:00:00Z,1\n", {}),
        ("POST", f"ingest/{name}", "a=1", {}),
        ("POST", f"devices/{name}", {}, {}),
        ("DELETE", f"devices/{name}", None, {}),
        ("POST", f"shares/{name}", {}, {}),
        ("POST", f"shares/{own}", {"nodes": [name]}, {}),
        ("DELETE", f"shares/{name}", None, {}),
        ("GET", f"latest/{name}", None, {"format": "openmetrics"}),
        ("POST", f"batch/{name}", '{"content": 1}', {}),
        ("POST", "batch", json.dumps({"node": name, "content": 1}), {}),
        ("DELETE", f"items/{name}", None, {"id": "kept"}),
        ("DELETE", f"items/{name}", None, {"all": True, "erase": True}),
        ("DELETE", f"items/{name}", None, {"since": "1h", "dry_run": True}),
        ("PATCH", f"nodes/{name}", {"name": f"{own}/taken"}, {}),
        ("PATCH", f"nodes/{own}/leaf", {"name": name}, {}),
        ("PUT", f"nodes/{name}", {"kind": "collection"}, {}),
        ("PUT", f"nodes/{name}", {"content_type": "image/png"}, {}),
        ("PUT", f"nodes/{name}", {"content_type": "text/plain"}, {"if_absent": True}),
        ("PUT", f"nodes/{name}", {"parent": None}, {}),
        ("PUT", f"nodes/{name}", {"parent": own}, {}),
        ("PUT", f"nodes/{own}/new", {"parent": name}, {}),
        ("POST", "nodes", {"parent": name}, {}),
        ("PATCH", f"nodes/{name}", {"title": "x"}, {}),
        ("PATCH", f"nodes/{name}", {"max_items": 1}, {"dry_run": True}),
        ("PATCH", f"nodes/{own}/leaf", {"parent": name}, {}),
        ("PATCH", f"nodes/{own}", {"children": [f"{own}/leaf", name]}, {}),
        ("DELETE", f"nodes/{name}", None, {}),
        ("DELETE", f"nodes/{name}", None, {"recursive": True, "erase": True}),
        ("POST", f"subscriptions/{name}", {}, {}),
        ("PATCH", f"subscriptions/{name}", {"on_change": True}, {"id": "x"}),
        ("DELETE", f"subscriptions/{name}", None, {"id": "x"}),
        ("PATCH", f"subscribers/{name}", {"jid": jid, "state": "subscribed"}, {}),
        ("PATCH", f"affiliations/{name}", {jid: "member"}, {}),
        ("PATCH", f"affiliations/{name}", {jid: "none"}, {}),
        ("PUT", "entries/e", {"nodes": [name]}, {}),
        ("PUT", "entries/e", {"nodes": [name], "on_demand": True}, {}),
        ("PUT", "entries/e", {"nodes": [name], "role": "consumer"}, {}),
        ("PUT", "processors/p", route | {"from": name}, {}),
        ("PUT", "processors/p", route | {"to": name}, {}),
        ("PUT", "processors/p", route | {"kind": "group", "to": name, "where": "a = 1"}, {}),
        ("PUT", "processors/p", route | {"kind": "alert", "from": name, "where": "a = 1"}, {}),
        ("PUT", "processors/p", route | {"kind": "alert", "to": name, "where": "a = 1"}, {}),
    ]


def ours(verb, document=None, **attributes):
    return tag(verb, as_json(document) if document else "", xmlns=CTXSTORE, **attributes)


def over_xmpp(name, jid, own):
    """As (type, payload)."""

    def as_owner(verb, body="", node=name):
        return tag("pubsub", tag(verb, body, node=node), xmlns=OWNER)

    def create(node, **config):
        request = tag("create", node=node) + tag("configure", pubsub_form("node_config", config))
        return tag("pubsub", request, xmlns=PUBSUB)

    def configure(node, **config):
        return as_owner("configure", pubsub_form("node_config", config), node)

    def command(node, values):
        namespace = "http://jabber.org/protocol/commands"
        return tag("command", form(None, values), xmlns=namespace, node=node, action="execute")

    kept = tag("item", id="kept")
    route = {"kind": "route", "from": f"{own}/leaf", "to": f"{own}/out"}
    gets = [
        tag("query", xmlns=DISCO_INFO, node=name),
        tag("query", xmlns=DISCO_ITEMS, node=name),
        tag("query", xmlns="urn:xmpp:mam:2", node=name),
        pubsub("items", node=name),
        pubsub("items", kept, node=name),
        pubsub("items", tag("item", id="node-attr"), node=name),
        pubsub("options", node=name, jid=jid),
        *[pubsub(verb, node=name) for verb in ("subscriptions", "affiliations", "default")],
        *[as_owner(verb) for verb in ("configure", "subscriptions", "affiliations")],
        *[ours(verb, node=name) for verb in ("search", "series", "node", "directory")],
        *[ours(verb, node=name) for verb in ("subscriptions", "subscribers", "states", "fields")],
        *[ours(verb, node=name, id="kept") for verb in ("get", "lineage")],
        ours("download", node=name, id="kept", offset=0),
        ours("latest", {"nodes": [name]}),
        ours("fresh", {"nodes": [name], "timeout": 0.01}),
        ours("find-nodes", {"under": name}),
        ours("find-nodes", {"prefix": name}),
    ]
    sets = [
        tag("query", xmlns="urn:xmpp:mam:2", node=name),
        pubsub("publish", tag("item", entry(tag("text", "1"))), node=name),
        pubsub("publish", tag("item", "<a xmlns='urn:a'/>"), node=name),
        pubsub("retract", kept, node=name),
        ours("delete-range", {"where": "value = 1"}, node=name),
        tag("rename", xmlns=CTXSTORE, node=f"{own}/leaf", name=name),
        pubsub("create", node=name),
        create(name, node_type="collection", collection=""),
        create(f"{own}/new", collection=name),
        pubsub("subscribe", node=name, jid=jid),
        pubsub("unsubscribe", node=name, jid=jid),
        pubsub("options", pubsub_form("subscribe_options", {"deliver": 0}), node=name, jid=jid),
        configure(name, title="x"),
        configure(f"{own}/leaf", collection=name),
        configure(own, children=[f"{own}/leaf", name]),
        as_owner("collection", tag("associate", node=name), own),
        as_owner("collection", tag("dissociate", node=name), own),
        as_owner("collection", tag("associate", node=f"{own}/leaf")),
        as_owner("affiliations", tag("affiliation", jid=jid, affiliation="member")),
        as_owner("subscriptions", tag("subscription", jid=jid, subscription="subscribed")),
        as_owner("purge"),
        as_owner("delete"),
        tag("upload", "AAAA", xmlns=CTXSTORE, id="u", node=name, offset=0),
        ours("register", {"nodes": [name]}, name="e"),
        ours("register", {"nodes": [name], "role": "consumer"}, name="e"),
        ours("processor", route | {"from": name}, name="p"),
        ours("processor", route | {"to": name}, name="p"),
        command(f"{PUBSUB}#get-pending", {"pubsub#node": name}),
    ]
    return [("get", each) for each in gets] + [("set", each) for each in sets]


def http_answer(api, method, path, body=None, query=None):
    """All of the answer that does not change by itself, as text."""
    reply = api.reply(method, path, body, query=query)
    headers = [pair for pair in reply.headers.items() if pair[0] != "date"]
    return f"{reply.status_code} {headers} {reply.text}"


async def xmpp_answer(client, kind, payload):
    """The reply without its id, and the messages that came before it."""
    reply = await asyncio.wait_for(client.request(kind, payload), TIMEOUT)
    del reply.attrib["id"]
    return "".join(tostring(each, encoding="unicode") for each in [*client.drain(), reply])
