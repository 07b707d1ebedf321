"""Stands in for the XMPP server, where a real one would be too slow or could not be stalled."""

import itertools
import socket
from collections import deque
from xml.etree.ElementTree import XMLPullParser

from tests.harness import TIMEOUT, StanzaError
from tests.harness.process import LOOPBACK
from tests.xmpp.stanzas import PING, local_name, tag

DOMAIN = "context.localhost"
ACCEPT = "jabber:component:accept"


class StandIn:
    """Starts `store` and takes its link. It speaks for any JID, and reads only when it is asked.

    `first` is called before the handshake, and what it returns goes out with it.
    """

    def __init__(self, store, first=str):
        with socket.create_server((LOOPBACK, 0)) as listener:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
            listener.settimeout(TIMEOUT)
            store.xmpp_address = f"{LOOPBACK}:{listener.getsockname()[1]}"
            store.domain = DOMAIN
            store.start(wait=False)
            self._socket, _ = listener.accept()
        self._socket.settimeout(TIMEOUT)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._parser, self._depth = XMLPullParser(["start", "end"]), 0
        self._ids = itertools.count()
        self._replies, self._unasked = {}, deque()
        self.send(f"<stream:stream xmlns='{ACCEPT}' id='1'><handshake/>{first()}")
        store.wait_ready()

    def close(self):
        self._socket.close()

    def send(self, xml):
        self._socket.sendall(xml.encode())

    def request(self, sender, kind, payload, size=0):
        """Sends an IQ, padded to `size` bytes, and returns its id."""
        stanza_id = str(next(self._ids))
        stanza = tag("iq", payload, type=kind, id=stanza_id, to=DOMAIN, **{"from": sender})
        self.send(stanza.removesuffix("</iq>").ljust(size - len("</iq>")) + "</iq>")
        return stanza_id

    def reply(self, stanza_id):
        """Waits for the result, or raises `StanzaError`."""
        while stanza_id not in self._replies:
            self._read()
        reply = self._replies.pop(stanza_id)
        if reply.get("type") == "error":
            reply.find(f"{{{ACCEPT}}}error").tag = "{jabber:client}error"
            raise StanzaError(reply)
        return reply

    def iq(self, sender, kind, payload, size=0):
        return self.reply(self.request(sender, kind, payload, size))

    def ping(self, sender, size=0):
        return self.iq(sender, "get", PING, size)

    def has_unasked(self):
        """Whether `unasked` would return at once, after all that the store has sent so far."""
        self.ping("stand-in@localhost/a")
        return bool(self._unasked)

    def unasked(self):
        """Waits for the store's next message or request, to whomever."""
        while not self._unasked:
            self._read()
        return self._unasked.popleft()

    def _read(self):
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
