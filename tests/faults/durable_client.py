"""A durable subscriber over XMPP that follows docs/xmpp.md, on a stock slixmpp client."""

import asyncio

from tests.harness import TIMEOUT
from tests.harness.stanzas import tag

NAMESPACE = "urn:ctxstore:0"


class DurableSubscriber:
    """`ids` are the items it has accepted, over all its sessions."""

    def __init__(self, node):
        self.node = node
        self.ids = []
        #: Deliveries that did not follow on from the one accepted before.
        self.out_of_turn = 0
        self._cursor = None

    async def attach(self, client):
        options = {
            "FORM_TYPE": "http://jabber.org/protocol/pubsub#subscribe_options",
            "pubsub#subscription_type": "items",
            "pubsub#subscription_depth": "all",
            f"{{{NAMESPACE}}}durable": "over-xmpp",
        }
        fields = "".join(tag("field", tag("value", v), var=k) for k, v in options.items())
        request = tag("subscribe", node=self.node, jid=client.jid)
        request += tag("options", tag("x", fields, xmlns="jabber:x:data", type="submit"))
        reply = await client.iq(
            "set", tag("pubsub", request, xmlns="http://jabber.org/protocol/pubsub")
        )
        self._client = client
        self._cursor = self._cursor or reply.find(f".//{{{NAMESPACE}}}ack").get("cursor")

    async def receive_through(self, last_id):
        async with asyncio.timeout(TIMEOUT):
            while last_id not in self.ids[-1:]:
                delivery = (await self._client.expect("{*}delivery")).find("{*}delivery")
                if delivery.get("previous") == self._cursor:
                    self._cursor = delivery.get("cursor")
                    self.ids.append(delivery.find("{*}item").get("id"))
                else:
                    self.out_of_turn += 1
                if not self._client.inbox or last_id in self.ids[-1:]:
                    ack = tag("ack", xmlns=NAMESPACE, durable="over-xmpp", cursor=self._cursor)
                    await self._client.iq("set", ack)
