"""Throw-away Prosody and ejabberd, configured with the snippets in docs/attach.md."""

import os
import re
import socket
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from .process import LOOPBACK, ROOT, TIMEOUT, Daemon, free_port, is_listening

#: The parent of every component domain, so its accounts may create nodes.
DOMAIN = "localhost"
#: A second host on the same server, whose accounts are strangers to the store.
OTHER_DOMAIN = "elsewhere.test"
PASSWORD = "password"
SECRET = "component-secret"

_DOCUMENTED_DOMAIN = "context.example.org"


def documented(page: str, language: str, *, until: str | None = None) -> list[str]:
    """The blocks of code in this language on a page of the manual."""
    text = (ROOT / "docs" / page).read_text()
    text = text.partition(until)[0] if until else text
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


class XmppServer(Daemon):
    """A server with `slots` component domains and its own pubsub at `pubsub.localhost`.

    `edit` may rewrite the configuration text before it is saved.
    """

    #: Whether clients must use STARTTLS.
    requires_tls = False

    def __init__(self, *, slots: int = 16, edit: Callable[[str], str] = str) -> None:
        super().__init__()
        self.client_port = free_port()
        self.component_port = free_port()
        self.client_address = f"{LOOPBACK}:{self.client_port}"
        self.component_address = f"{LOOPBACK}:{self.component_port}"
        self._domains = [f"context{number or ''}.{DOMAIN}" for number in range(slots)]
        self._free_domains = deque(self._domains)
        self._accounts: set[str] = set()
        self._edit = edit

    @abstractmethod
    def configuration(self) -> str: ...

    def is_ready(self) -> bool:
        return is_listening(self.client_port) and is_listening(self.component_port)

    def claim_domain(self) -> str:
        if not self._free_domains:
            raise RuntimeError(f"all of {self.name}'s component slots are taken")
        return self._free_domains.popleft()

    def release_domain(self, domain: str) -> None:
        # Reused last, which gives the server time to notice that the old link is gone.
        self._free_domains.append(domain)

    def register(self, account: str) -> str:
        """Makes sure that `account`, a name or a bare JID, exists. Returns its JID."""
        name, _, domain = account.partition("@")
        domain = domain or DOMAIN
        jid = f"{name}@{domain}"
        if jid not in self._accounts:
            self._register_in_band(name, domain)
            self._accounts.add(jid)
        return jid

    def kill(self) -> None:
        super().kill()
        # ejabberd may not have written its newest accounts to disk.
        self._accounts.clear()

    def _register_in_band(self, name: str, domain: str) -> None:
        with socket.create_connection((LOOPBACK, self.client_port), TIMEOUT) as connection:
            connection.sendall(
                "<stream:stream xmlns='jabber:client' version='1.0'"
                f" xmlns:stream='http://etherx.jabber.org/streams' to='{domain}'>".encode()
            )
            _read_until(connection, r"</stream:features>")
            connection.sendall(
                "<iq type='set' id='register'><query xmlns='jabber:iq:register'>"
                f"<username>{escape(name)}</username><password>{PASSWORD}</password>"
                "</query></iq>".encode()
            )
            reply = _read_until(connection, r"<iq[^>]*/>|</iq>")
        if "type='result'" not in reply and "<conflict" not in reply:
            raise RuntimeError(f"{self.name} refused the account {name}@{domain}: {reply}")

    def _documented(self, language: str) -> str:
        """The documented snippets, with the part from the domain on repeated for each slot."""
        text = "".join(documented("attach.md", language, until="## Replacing"))
        text = text.replace("5347", str(self.component_port)).replace("SECRET", SECRET)
        split = text.rindex("\n", 0, text.index(_DOCUMENTED_DOMAIN)) + 1
        slots = (text[split:].replace(_DOCUMENTED_DOMAIN, domain) for domain in self._domains)
        return text[:split] + "".join(slots)

    def _save_configuration(self, name: str) -> str:
        path = self.folder / name
        path.write_text(self._edit(self.configuration()))
        return str(path)


def _read_until(connection: socket.socket, pattern: str) -> str:
    received = b""
    while not re.search(pattern.encode(), received):
        chunk = connection.recv(4096)
        if not chunk:
            raise ConnectionError(f"the server hung up after {received!r}")
        received += chunk
    return received.decode()


class Prosody(XmppServer):
    def configuration(self) -> str:
        return f"""
run_as_root = true
data_path = "{self.folder}"
certificates = "{self.folder}"
log = {{ info = "*console" }}
c2s_interfaces = {{ "{LOOPBACK}" }}
c2s_ports = {{ {self.client_port} }}
c2s_require_encryption = false
authentication = "internal_plain"
allow_unencrypted_plain_auth = true
allow_registration = true
admins = {{ "admin@{DOMAIN}" }}
modules_enabled = {{ "disco", "ping", "register", "roster", "saslauth" }}
modules_disabled = {{ "offline", "s2s", "s2s_auth_certs" }}
{self._documented("lua")}
VirtualHost "{DOMAIN}"
VirtualHost "{OTHER_DOMAIN}"
Component "pubsub.{DOMAIN}" "pubsub"
"""

    def command(self) -> list[str]:
        return ["prosody", "-F", "--config", self._save_configuration("prosody.cfg.lua")]


class Ejabberd(XmppServer):
    #: Keeps idle schedulers from spinning, which would slow the tests that run beside it.
    erlang_flags: Sequence[str] = ("+sbwt", "none", "+sbwtdcpu", "none", "+sbwtdio", "none")

    def configuration(self) -> str:
        return f"""
hosts: [{DOMAIN}, {OTHER_DOMAIN}]
loglevel: info
acme:
  auto: false
s2s_access: none
registration_timeout: infinity
{self._documented("yaml")}
  - port: {self.client_port}
    ip: {LOOPBACK}
    module: ejabberd_c2s
    backlog: 256
    max_stanza_size: 262144
modules:
  mod_caps: {{}}
  mod_disco: {{}}
  mod_ping: {{}}
  mod_pubsub:
    plugins: [flat]
  mod_register: {{}}
  mod_roster: {{}}
"""

    def is_ready(self) -> bool:
        # It binds its ports well before it serves them.
        this_run = self.log[self._log_start :]
        return this_run.count("Start accepting TCP connections") >= 2

    def command(self) -> list[str]:
        self._log_start = len(self.log)
        # Unlike ejabberdctl, a nameless node needs no system account, epmd or cookie.
        database = ["-mnesia", "dir", f'"{self.folder}/mnesia"']
        return ["erl", "-noinput", "+Bd", *self.erlang_flags, *database, "-s", "ejabberd"]

    def process_options(self) -> dict[str, Any]:
        application = next(Path("/usr/lib").glob("*/ejabberd-*/ebin"), None)
        if application is None:
            raise RuntimeError("ejabberd is not installed; scripts/test installs it")
        settings = {
            "ERL_LIBS": str(application.parents[1]),
            "EJABBERD_CONFIG_PATH": self._save_configuration("ejabberd.yml"),
            "EJABBERD_LOG_PATH": str(self.folder / "ejabberd.log"),
            "HOME": str(self.folder),
        }
        return {"env": os.environ | settings}
