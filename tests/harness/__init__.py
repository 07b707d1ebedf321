"""Throw-away servers, the store as a process, and an XMPP client, for tests and the demo."""

from .client import Client, StanzaError
from .postgres import Postgres
from .process import ROOT, TIMEOUT, free_port, reset_signals_in_children, wait_until
from .servers import DOMAIN, OTHER_DOMAIN, PASSWORD, SECRET, Ejabberd, Prosody, XmppServer
from .store import Store, executable

__all__ = [
    "DOMAIN",
    "OTHER_DOMAIN",
    "PASSWORD",
    "ROOT",
    "SECRET",
    "TIMEOUT",
    "Client",
    "Ejabberd",
    "Postgres",
    "Prosody",
    "StanzaError",
    "Store",
    "XmppServer",
    "executable",
    "free_port",
    "wait_until",
]

reset_signals_in_children()
