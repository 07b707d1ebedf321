"""A slixmpp client that can also send stanzas exactly as written."""

import asyncio
import contextlib
import itertools
import ssl
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element, tostring
from xml.sax.saxutils import quoteattr

from slixmpp import ClientXMPP
from slixmpp.xmlstream import StanzaBase

from .process import LOOPBACK, TIMEOUT
from .servers import PASSWORD, XmppServer

_STANZA_ERRORS = "{urn:ietf:params:xml:ns:xmpp-stanzas}"
_PLUGINS = ("xep_0004", "xep_0030", "xep_0059", "xep_0060")


class StanzaError(Exception):
    """An error reply. `detail` names its application condition, such as `closed-node`."""

    def __init__(self, stanza: Element) -> None:
        self.stanza = stanza
        error = stanza.findall("{jabber:client}error")[0]
        super().__init__(tostring(error, encoding="unicode"))
        self.type = error.get("type")
        self.text = error.findtext(f"{_STANZA_ERRORS}text", "")
        self.condition: str | None = None
        self.detail: str | None = None
        self.feature: str | None = None
        for child in error:
            name = child.tag.rpartition("}")[2]
            if not child.tag.startswith(_STANZA_ERRORS):
                self.detail, self.feature = name, child.get("feature")
            elif name != "text":
                self.condition = name


def _trusting_context() -> ssl.SSLContext:
    """For a server that the test has started. The default one is also slow to make."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


class Client:
    """One session of `account`: a name or a JID, with or without a resource.

    Stanzas from `service` collect in `inbox` until `expect` or `drain` takes them. Replies to
    requests do not.
    """

    def __init__(self, server: XmppServer, account: str, service: str) -> None:
        name, slash, resource = account.partition("/")
        self.server = server
        self.service = service
        self.bare = server.register(name)
        self.inbox: list[Element] = []
        self.xmpp = ClientXMPP(
            self.bare + slash + resource,
            PASSWORD,
            plugin_config={"feature_mechanisms": {"unencrypted_plain": True}},
            sasl_mech="PLAIN",
            ssl_context=_trusting_context(),
        )
        self.xmpp.enable_direct_tls = False
        self.xmpp.enable_starttls = server.requires_tls
        self.xmpp.enable_plaintext = not server.requires_tls
        for plugin in _PLUGINS:
            self.xmpp.register_plugin(plugin)
        self.xmpp.add_filter("in", self._receive)
        self.xmpp.add_filter("out", self._note_request)
        self._ids = (f"raw-{number}" for number in itertools.count())
        self._pending: dict[str, asyncio.Future[Element]] = {}
        self._plugin_requests: set[str] = set()
        self._arrival = asyncio.Event()

    @property
    def jid(self) -> str:
        """The full JID."""
        return str(self.xmpp.boundjid)

    @property
    def pubsub(self) -> Any:
        """slixmpp's own XEP-0060 plugin."""
        return self.xmpp.plugin["xep_0060"]

    async def connect(self) -> "Client":
        """Logs in and becomes available, so that messages to the bare JID arrive."""
        self.xmpp.connect(LOOPBACK, self.server.client_port)
        await self.xmpp.wait_until("session_start", TIMEOUT)
        self.send("<presence/>")
        await self.iq("get", "<ping xmlns='urn:xmpp:ping'/>", to=self.xmpp.boundjid.domain)
        return self

    async def close(self) -> None:
        self.xmpp.cancel_connection_attempt()
        if self.xmpp.is_connected():
            await self.xmpp.disconnect()
        # slixmpp leaves its sending task behind.
        if sender := self.xmpp._run_out_filters:
            sender.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await sender

    def send(self, xml: str) -> None:
        self.xmpp.send_raw(xml)

    def request(self, kind: str, payload: str, *, to: str | None = None) -> asyncio.Future[Element]:
        """Sends an IQ at once. The future holds the reply, whether result or error."""
        stanza_id = next(self._ids)
        reply = self._pending[stanza_id] = asyncio.get_running_loop().create_future()
        address = quoteattr(to or self.service)
        self.send(f"<iq type='{kind}' id='{stanza_id}' to={address}>{payload}</iq>")
        return reply

    async def iq(self, kind: str, payload: str, *, to: str | None = None) -> Element:
        """Sends an IQ and returns the result, or raises `StanzaError`."""
        reply = await asyncio.wait_for(self.request(kind, payload, to=to), TIMEOUT)
        if reply.get("type") == "error":
            raise StanzaError(reply)
        return reply

    async def expect(
        self, wanted: str | Callable[[Element], bool] = ".", timeout: float = TIMEOUT
    ) -> Element:
        """Waits for a stanza that matches a predicate or an ElementTree path, and takes it."""
        deadline = asyncio.get_running_loop().time() + timeout
        while True:
            for stanza in self.inbox:
                if stanza.find(wanted) is not None if isinstance(wanted, str) else wanted(stanza):
                    self.inbox.remove(stanza)
                    return stanza
            self._arrival.clear()
            remaining = deadline - asyncio.get_running_loop().time()
            try:
                await asyncio.wait_for(self._arrival.wait(), remaining)
            except TimeoutError:
                others = [tostring(stanza, encoding="unicode")[:1000] for stanza in self.inbox]
                raise TimeoutError(f"{self.bare} got no {wanted}, only {others}") from None

    def drain(self) -> list[Element]:
        """Takes everything that has arrived so far."""
        stanzas, self.inbox = self.inbox, []
        return stanzas

    def _receive(self, stanza: StanzaBase) -> StanzaBase | None:
        xml = stanza.xml
        stanza_id = xml.get("id", "")
        is_iq = xml.tag == "{jabber:client}iq"
        is_reply = is_iq and xml.get("type") in ("result", "error")
        if is_reply and (pending := self._pending.pop(stanza_id, None)):
            if not pending.done():
                pending.set_result(xml)
            return None
        if is_reply and stanza_id in self._plugin_requests:
            self._plugin_requests.remove(stanza_id)
            return stanza
        if xml.get("from", "").partition("/")[0] == self.service:
            self.inbox.append(xml)
            self._arrival.set()
            # The test answers the service's requests, or deliberately does not.
            return None if is_iq else stanza
        return stanza

    def _note_request(self, stanza: StanzaBase) -> StanzaBase:
        if stanza.xml.get("type") in ("get", "set"):
            self._plugin_requests.add(stanza["id"])
        return stanza
