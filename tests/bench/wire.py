"""The text that the load generator sends, over XMPP and over HTTP."""

import base64
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote, urlencode

from tests.harness import DOMAIN, PASSWORD, Store
from tests.harness.process import LOOPBACK
from tests.harness.servers import XmppServer

from .load import Audience, Peer, Request, run

PUBSUB = "http://jabber.org/protocol/pubsub"
XML_READING = "<reading xmlns='urn:example:sensor' room='DC3552' unit='Cel'>21.5</reading>"
#: A simulated reading with 100 temperatures and 50 rooms.
JSON_READING = '{"temp":2$(random%10).$(random%10),"room":"r$(random%50)"}'
#: The same with the time of sending, under a name that sorts first among the attributes.
STAMPED_READING = '{"at":$(now),' + JSON_READING[1:]

_resources = itertools.count()


@dataclass(frozen=True)
class PubSub:
    """A pubsub service behind an XMPP server."""

    server: XmppServer
    domain: str

    def _iq(self, ident: str, kind: str, payload: str, namespace: str = PUBSUB) -> str:
        pubsub = f"<pubsub xmlns='{namespace}'>{payload}</pubsub>"
        return f"<iq type='{kind}' id='{ident}' to='{self.domain}'>{pubsub}</iq>"

    def client(self, name: str = "admin", subscribe_to: str | None = None) -> Peer:
        """Prosody lets only its admin create nodes. To ctxstore that is an ordinary account."""
        jid = f"{self.server.register(name)}/bench{next(_resources)}"
        stream = (
            "<stream:stream xmlns='jabber:client' version='1.0'"
            f" xmlns:stream='http://etherx.jabber.org/streams' to='{DOMAIN}'>",
            "</stream:features>",
        )
        proof = base64.b64encode(f"\0{name}\0{PASSWORD}".encode()).decode()
        auth = f"<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='PLAIN'>{proof}</auth>"
        resource = f"<resource>{jid.partition('/')[2]}</resource>"
        bind = f"<bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'>{resource}</bind>"
        greeting = [stream, (auth, "<success"), stream]
        greeting.append((f"<iq type='set' id='bind'>{bind}</iq>", "</iq>"))
        if subscribe_to:
            subscribe = f"<subscribe node='{subscribe_to}' jid='{jid}'/>"
            greeting.append((self._iq("subscribe", "set", subscribe), "id='subscribe'"))
        return Peer(self.server.client_address, greeting)

    def audience(self, node: str, size: int) -> Audience:
        listeners = [self.client(f"listener{n}", node) for n in range(size)]
        return Audience(listeners, "</items>", fan_out=size)

    def request(self, payload: str, namespace: str = PUBSUB) -> Request:
        return Request(self._iq("r$(n)", "set", payload, namespace), "<iq ", "<error")

    def create(self, node: str, content_type: str | None = None) -> Request:
        fields = {"FORM_TYPE": f"{PUBSUB}#node_config", "pubsub#max_items": "1000000"}
        if content_type:
            fields["{urn:ctxstore:0}content-type"] = content_type
        configure = f"<configure>{form('submit', fields)}</configure>"
        return self.request(f"<create node='{node}'/>{configure}")

    def publish(self, node: str, payload: str = XML_READING) -> Request:
        return self.request(f"<publish node='{node}'><item id='i$(n)'>{payload}</item></publish>")

    def retrieve(self, node: str) -> Request:
        """Asks for the first item that `publish` made, and waits for the reply's end."""
        items = f"<items node='{node}'><item id='i0'/></items>"
        return Request(self._iq("r$(n)", "get", items), "</iq>", "<error")

    def once(self, request: Request) -> None:
        run([self.client()], request, count=1)


def form(kind: str, fields: dict[str, str]) -> str:
    listed = "".join(f"<field var='{k}'><value>{v}</value></field>" for k, v in fields.items())
    return f"<x xmlns='jabber:x:data' type='{kind}'>{listed}</x>"


@dataclass(frozen=True)
class Api:
    """A store's HTTP API, used by one account."""

    store: Store

    def _head(self, method: str, path: str, *headers: str) -> str:
        common = [f"Host: {LOOPBACK}", f"Authorization: Bearer {self.store.token()}"]
        return "\r\n".join([f"{method} /api/v1/{path} HTTP/1.1", *common, *headers, "", ""])

    def _request(self, method: str, path: str, media: str, body: str, items: int = 1) -> Request:
        head = self._head(method, path, f"Content-Type: {media}", "Content-Length: $(length)")
        return Request(head, "HTTP/1.1 20", "application/problem+json", body, items)

    def clients(self, count: int) -> list[Peer]:
        # Waiting for an answer keeps thousands of connects from overflowing the listener's queue.
        hello = (f"GET /healthz HTTP/1.1\r\nHost: {LOOPBACK}\r\n\r\n", "\r\n\r\n")
        return [Peer(f"{LOOPBACK}:{self.store.port}", [hello])] * count

    def create(self, node: str) -> Request:
        body = '{"content_type":"application/json"}'
        return self._request("PUT", f"nodes/{node}", "application/json", body)

    def publish(self, node: str, body: str = JSON_READING, media: str = "") -> Request:
        return self._request("POST", f"items/{node}", media or "application/json", body)

    def batch(self, node: str, items: int, content: str = JSON_READING, to: str = "") -> Request:
        """`to` is a template for each item's own node."""
        own = f'"node":"{to}",' if to else ""
        line = f'{{{own}"content_type":"application/json","content":{content}}}\n'
        return self._request("POST", f"batch/{node}", "application/x-ndjson", line, items)

    def get(self, path: str, end: str = '"next":', **query: str) -> Request:
        """`end` is what stands last in the reply. Placeholders in the query are kept."""
        text = urlencode(query, safe="$()", quote_via=quote).replace("random%25", "random%")
        return Request(self._head("GET", f"{path}?{text}"), end, "application/problem+json")

    def audience(self, nodes: Sequence[str], fan_out: int, where: str = "") -> Audience:
        """One stream for each of `nodes`, hearing of items that hold `STAMPED_READING`."""
        query = f"?where={quote(where)}" if where else ""
        address = self.clients(1)[0].address
        streams = [
            Peer(address, [(self._head("GET", f"events/{node}{query}"), "ready")]) for node in nodes
        ]
        return Audience(streams, '"attributes":{"at":', fan_out, stamped=True)

    def once(self, request: Request) -> None:
        run(self.clients(1), request, count=1)
