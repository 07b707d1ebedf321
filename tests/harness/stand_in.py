"""Stands in for the XMPP server, where a real one would be too slow or could not be stalled."""

import itertools
import socket
from collections import deque
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element, XMLPullParser

from .client import StanzaError
from .process import LOOPBACK, TIMEOUT
from .stanzas import PING, local_name, tag
from .store import Store

DOMAIN = "context.localhost"
ACCEPT = "jabber:component:accept"


class StandIn:
    """Starts `store` and takes its link. It speaks for any JID, and reads only when it is asked.

    `first` is called before the handshake, and what it returns goes out with it.
    """

    def __init__(self, store: Store, first: Callable[[], str] = str) -> None:
        with socket.create_server((LOOPBACK, 0)) as listener:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
            listener.settimeout(TIMEOUT)
            store.xmpp_address = f"{LOOPBACK}:{listener.getsockname()[1]}"
            store.domain = DOMAIN
            store.start(wait=False)
            self._socket, _ = listener.accept()
        self._socket.settimeout(TIMEOUT)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._parser: Any = XMLPullParser(["start", "end"])
        self._depth = 0
        self._ids = itertools.count()
        self._replies: dict[str, Element] = {}
        self._unasked: deque[Element] = deque()
        self.send(f"<stream:stream xmlns='{ACCEPT}' id='1'><handshake/>{first()}")
        store.wait_ready()

    def close(self) -> None:
        self._socket.close()

    def send(self, xml: str) -> None:
        self._socket.sendall(xml.encode())

    def request(self, sender: str, kind: str, payload: str, size: int = 0) -> str:
        """Sends an IQ, padded to `size` bytes, and returns its id."""
        stanza_id = str(next(self._ids))
        stanza = tag("iq", payload, type=kind, id=stanza_id, to=DOMAIN, **{"from": sender})
        self.send(stanza.removesuffix("</iq>").ljust(size - len("</iq>")) + "</iq>")
        return stanza_id

    def reply(self, stanza_id: str) -> Element:
        """Waits for the result, or raises `StanzaError`."""
        while stanza_id not in self._replies:
            self._read()
        reply = self._replies.pop(stanza_id)
        if reply.get("type") == "error":
            reply.findall(f"{{{ACCEPT}}}error")[0].tag = "{jabber:client}error"
            raise StanzaError(reply)
        return reply

    def iq(self, sender: str, kind: str, payload: str, size: int = 0) -> Element:
        return self.reply(self.request(sender, kind, payload, size))

    def ping(self, sender: str, size: int = 0) -> Element:
        return self.iq(sender, "get", PING, size)

    def has_unasked(self) -> bool:
        """Whether `unasked` would return at once, after all that the store has sent so far."""
        self.ping("stand-in@localhost/a")
        return bool(self._unasked)

    def unasked(self) -> Element:
        """Waits for the store's next message or request, to whomever."""
        while not self._unasked:
            self._read()
        return self._unasked.popleft()

    def _read(self) -> None:
        received = self._socket.recv(1 << 20)
        assert received, "the store closed the link"
        self._parser.feed(received)
        for event, element in self._parser.read_events():
            self._depth += 1 if event == "start" else -1
            if event == "end" and self._depth == 1:
                name = local_name(element)
                if name == "iq" and element.get("type") in ("result", "error"):
                    self._replies[element.get("id")] = element
                elif name in ("iq", "message"):
                    self._unasked.append(element)
