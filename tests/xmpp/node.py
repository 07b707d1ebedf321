"""XEP-0060 requests about one node, written out as the specification shows them."""

import asyncio
import secrets
from dataclasses import dataclass, replace
from xml.sax.saxutils import escape

from tests.harness import TIMEOUT, Client
from tests.harness.stanzas import (
    DISCO_INFO,
    DISCO_ITEMS,
    EVENT,
    OWNER,
    PUBSUB,
    Page,
    entry,
    fields,
    local_name,
    pubsub_form,
    rsm,
    tag,
)


@dataclass(frozen=True)
class Node:
    """A node as one client sees it. Without a name, the service itself."""

    client: Client
    name: str | None = None
    typed: bool = False

    def by(self, client):
        return replace(self, client=client)

    def named(self, name):
        return replace(self, name=name)

    def child(self, name):
        return self.named(f"{self.name}/{name}")

    async def ask(self, kind, verb, body="", /, *, beside="", namespace=PUBSUB, **attributes):
        request = tag(verb, body, node=self.name, **attributes)
        return await self.client.iq(kind, tag("pubsub", request + beside, xmlns=namespace))

    async def ask_as_owner(self, kind, verb, body="", /, **attributes):
        return await self.ask(kind, verb, body, namespace=OWNER, **attributes)

    async def create(self, **config):
        config.setdefault("send_last_published_item", "never")
        if self.typed:
            config.setdefault("content_type", "text/plain")
        await self.ask("set", "create", beside=tag("configure", pubsub_form("node_config", config)))
        return self

    async def create_collection(self, **config):
        request = pubsub_form("node_config", {"node_type": "collection", **config})
        await self.ask("set", "create", beside=tag("configure", request))
        return self

    async def configure(self, **config):
        await self.ask_as_owner("set", "configure", pubsub_form("node_config", config))

    async def config(self):
        return fields(await self.ask_as_owner("get", "configure"))

    async def delete(self):
        await self.ask_as_owner("set", "delete")

    async def purge(self):
        await self.ask_as_owner("set", "purge")

    def payload(self, text):
        if self.typed:
            return entry(tag("text", escape(text)))
        return tag("note", escape(text), xmlns="urn:example:note")

    async def publish(self, item_id=None, text="hello", *, payload=None, **preconditions):
        """Returns the item's id."""
        item = tag("item", self.payload(text) if payload is None else payload, id=item_id)
        options = tag("publish-options", pubsub_form("publish-options", preconditions))
        reply = await self.ask("set", "publish", item, beside=options if preconditions else "")
        return item_id or reply.find(".//{*}item").get("id")

    async def publish_all(self, item_ids, text="hello"):
        """Sends all without waiting for a reply in between."""
        return await asyncio.gather(*(self.publish(each, text) for each in item_ids))

    async def retract(self, item_id, notify=None):
        await self.ask("set", "retract", tag("item", id=item_id), notify=notify)

    async def items(self, *item_ids, **attributes):
        wanted = "".join(tag("item", id=each) for each in item_ids)
        reply = await self.ask("get", "items", wanted, **attributes)
        return reply.findall("{*}pubsub/{*}items/{*}item")

    async def item(self, item_id):
        [item] = await self.items(item_id)
        return item

    async def ids(self, *item_ids, **attributes):
        return [item.get("id") for item in await self.items(*item_ids, **attributes)]

    async def page(self, order="", **paging):
        reply = await self.ask("get", "items", beside=order + rsm(**paging))
        return Page([item.get("id") for item in reply.findall(".//{*}items/{*}item")], reply)

    async def subscribe(self, jid=None, **options):
        """Returns the attributes of the `<subscription>`."""
        beside = tag("options", pubsub_form("subscribe_options", options)) if options else ""
        reply = await self.ask("set", "subscribe", beside=beside, jid=jid or self.client.bare)
        return reply.find(".//{*}subscription").attrib

    async def unsubscribe(self, jid=None, subid=None):
        await self.ask("set", "unsubscribe", jid=jid or self.client.bare, subid=subid)

    async def options(self, jid=None, subid=None):
        return fields(await self.ask("get", "options", jid=jid or self.client.bare, subid=subid))

    async def set_options(self, subid=None, **options):
        request = pubsub_form("subscribe_options", options)
        await self.ask("set", "options", request, jid=self.client.bare, subid=subid)

    async def own(self, what):
        """The attributes of the client's own `subscriptions` or `affiliations`."""
        reply = await self.ask("get", what)
        return [each.attrib for each in reply.find(f"{{*}}pubsub/{{*}}{what}")]

    async def affiliate(self, client, affiliation):
        change = tag("affiliation", jid=client.bare, affiliation=affiliation)
        await self.ask_as_owner("set", "affiliations", change)

    async def affiliations(self):
        reply = await self.ask_as_owner("get", "affiliations")
        return {x.get("jid"): x.get("affiliation") for x in reply.findall(".//{*}affiliation")}

    async def set_subscription(self, client, state):
        change = tag("subscription", jid=client.bare, subscription=state)
        await self.ask_as_owner("set", "subscriptions", change)

    async def subscribers(self):
        reply = await self.ask_as_owner("get", "subscriptions")
        return {x.get("jid"): x.get("subscription") for x in reply.findall(".//{*}subscription")}

    async def info(self):
        reply = await self.client.iq("get", tag("query", xmlns=DISCO_INFO, node=self.name))
        return reply.find("{*}query")

    async def features(self):
        return {feature.get("var") for feature in (await self.info()).findall("{*}feature")}

    async def discover(self, extra="", **paging):
        """The names of the children of a collection, or the ids of the items of a leaf."""
        query = tag("query", extra + rsm(**paging), xmlns=DISCO_ITEMS, node=self.name)
        reply = await self.client.iq("get", query)
        items = reply.findall("{*}query/{*}item")
        return Page([item.get("node") or item.get("name") for item in items], reply)


async def messages(client):
    """Everything the service has to tell `client` about what has happened so far.

    Notifications leave in commit order, so once a later one has arrived none is on its way.
    """
    marker = await Node(client, f"marker-{secrets.token_hex(4)}").create(notify_delete=True)
    await marker.subscribe(client.jid)
    await marker.delete()
    await client.expect(f"{{*}}event/{{*}}delete[@node='{marker.name}']")
    return [
        stanza
        for stanza in client.drain()
        if not any(each.get("node", "").startswith("marker-") for each in stanza.iter())
    ]


async def events(client):
    """The notifications so far, such as ("item", node, id) and ("purge", node)."""
    found = []
    for message in await messages(client):
        for event in message.findall(f"{{{EVENT}}}event/*"):
            node = event.get("node")
            if local_name(event) in ("items", "collection"):
                found += [(local_name(x), node, x.get("id") or x.get("node")) for x in event]
            else:
                found.append((local_name(event), node))
    return found


async def heard(client):
    """The ids of the items that `client` has been notified of so far."""
    return [event[2] for event in await events(client) if event[0] == "item"]


def headers(message, name):
    return [x.text for x in message.findall(f"{{*}}headers/{{*}}header[@name='{name}']")]


async def eventually(request, expected):
    """Repeats `request` until it gives `expected`: for what the passing of time causes."""
    deadline = asyncio.get_running_loop().time() + TIMEOUT
    while (answer := await request()) != expected:
        assert asyncio.get_running_loop().time() < deadline, f"{answer} is not {expected}"
        await asyncio.sleep(0.05)
