"""The same few actions over HTTP and over XMPP, for tests that must hold on both."""

from dataclasses import dataclass

from tests.harness import Client, StanzaError, stanzas
from tests.harness.stanzas import CTXSTORE, tag
from tests.http import api as http
from tests.xmpp.node import Node
from tests.xmpp_ext.extensions import ask, documents, get, items

#: Each reason for a refusal, as HTTP and XMPP name it.
REASONS = {
    "missing": ("node_not_found", "item-not-found"),
    "forbidden": ("forbidden", "forbidden"),
    "closed": ("forbidden", "not-allowed"),
    "conflict": ("conflict", "conflict"),
    "invalid": ("invalid", "not-acceptable"),
}


@dataclass
class Account:
    """A setting `parent` of None is the root. Leaves hold text."""

    api: http.Api
    client: Client

    @property
    def jid(self):
        return self.api.jid

    bare = jid


class OverHttp(Account):
    via, error = "http", http.Refused

    @staticmethod
    def is_for_a_rule(error):
        return error.problem["code"] in {code for code, _ in REASONS.values()}

    def refused(self, reason):
        return http.refused(REASONS[reason][0])

    async def create(self, name, **settings):
        self.api.put(f"nodes/{name}", {"content_type": "text/plain", **settings}, if_absent=True)

    async def create_collection(self, name, **settings):
        self.api.put(f"nodes/{name}", {"kind": "collection", **settings}, if_absent=True)

    async def configure(self, name, **settings):
        self.api.patch(f"nodes/{name}", settings)

    async def delete(self, name, recursive=False):
        self.api.delete(f"nodes/{name}", recursive=recursive)

    async def publish(self, name, item_id, text="1"):
        self.api.publish(name, text, "text/plain", query={"id": item_id} if item_id else {})

    async def retract(self, name, item_id):
        self.api.delete(f"items/{name}", id=item_id)

    async def affiliate(self, name, account, affiliation):
        self.api.affiliate(name, account, affiliation)

    async def subscribe(self, name):
        return self.api.post(f"subscriptions/{name}")["state"]

    async def set_subscription(self, name, account, state):
        self.api.patch(f"subscribers/{name}", {"jid": account.jid, "state": state})

    async def route(self, name, source, target):
        definition = {"kind": "route", "from": source, "to": target, "start": "beginning"}
        self.api.put(f"processors/{name}", definition)

    async def ids(self, name):
        return sorted(self.api.ids(name))

    async def node(self, name):
        return self.api.get(f"nodes/{name}")

    async def names(self, prefix):
        return {each["name"] for each in self.api.get("nodes", prefix=prefix, brief=True)["nodes"]}

    async def leaves_with(self, text):
        """The leaves in which a search of the whole store finds this text."""
        return {item["node"] for item in self.api.items("", where=f"value = '{text}'", limit=1000)}


class OverXmpp(Account):
    via, error = "xmpp", StanzaError

    @staticmethod
    def is_for_a_rule(error):
        return error.condition in {condition for _, condition in REASONS.values()}

    def refused(self, reason):
        return stanzas.refused(REASONS[reason][1])

    def _node(self, name):
        return Node(self.client, name, typed=True)

    @staticmethod
    def _fields(settings):
        if "parent" in settings:
            settings["collection"] = settings.pop("parent") or ""
        return settings

    async def create(self, name, **settings):
        await self._node(name).create(**self._fields(settings))

    async def create_collection(self, name, **settings):
        await self._node(name).create_collection(**self._fields(settings))

    async def configure(self, name, **settings):
        await self._node(name).configure(**self._fields(settings))

    async def delete(self, name, recursive=False):
        body = tag("recursive", xmlns=CTXSTORE) if recursive else ""
        await self._node(name).ask_as_owner("set", "delete", body)

    async def publish(self, name, item_id, text="1"):
        await self._node(name).publish(item_id, text)

    async def retract(self, name, item_id):
        await self._node(name).retract(item_id)

    async def affiliate(self, name, account, affiliation):
        await self._node(name).affiliate(account, affiliation)

    async def subscribe(self, name):
        return (await self._node(name).subscribe())["subscription"]

    async def set_subscription(self, name, account, state):
        await self._node(name).set_subscription(account, state)

    async def route(self, name, source, target):
        definition = {"kind": "route", "from": source, "to": target, "start": "beginning"}
        await ask(self.client, "set", "processor", definition, name=name)

    async def ids(self, name):
        return sorted(await self._node(name).ids())

    async def node(self, name):
        return documents(await get(self.client, "node", node=name))[0]

    async def names(self, prefix):
        found = await get(self.client, "find-nodes", {"prefix": prefix})
        return {each["name"] for each in documents(found)}

    async def leaves_with(self, text):
        found = await get(self.client, "search", {"where": f"value = '{text}'", "limit": 1000})
        return {item.get("node") for item in items(found)}
