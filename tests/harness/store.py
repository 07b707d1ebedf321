"""`ctxstore serve` as a child process."""

import os
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import httpx

from .process import LOOPBACK, ROOT, TIMEOUT, Daemon, free_port
from .servers import DOMAIN, SECRET, XmppServer


def executable() -> Path:
    path = Path(os.environ.get("CTXSTORE_BIN") or ROOT / "target/debug/ctxstore").resolve()
    if not path.is_file():
        raise RuntimeError(f"{path} is missing: run `cargo build`, or set CTXSTORE_BIN")
    return path


class Store(Daemon):
    """A store on `database` (default: a new SQLite file), attached to `server` if one is given.

    `config` is the text of a TOML file. The attributes may be changed between runs: set
    `xmpp_address` to go through a proxy, or `domain` to share another instance's. `program` is
    another executable than the one under test.
    """

    def __init__(
        self,
        server: XmppServer | None = None,
        database: str | None = None,
        *,
        flags: Sequence[str] = (),
        config: str | None = None,
        env: Mapping[str, str] | None = None,
        port: int | None = None,
        program: Path | None = None,
    ) -> None:
        self._executable = str(program or executable())
        super().__init__()
        self.server = server
        self.database = database or f"sqlite://{self.folder}/store.db"
        self.flags = list(flags)
        self.config = config
        self.env = dict(env or {})
        self.port = port or free_port()
        self.url = f"http://{LOOPBACK}:{self.port}"
        self._slot = server.claim_domain() if server else ""
        self.domain = self._slot
        self.xmpp_address = server.component_address if server else ""
        self.secret = SECRET
        self._tokens: dict[str, str] = {}
        self._clients: dict[str | None, httpx.Client] = {}

    def command(self) -> list[str]:
        command = [self._executable, "serve", "--database", self.database]
        command += ["--http", f"{LOOPBACK}:{self.port}"]
        if self.xmpp_address:
            command += ["--xmpp-server", self.xmpp_address, "--xmpp-domain", self.domain]
        if self.config is not None:
            path = self.folder / "ctxstore.toml"
            path.write_text(self.config)
            command += ["--config", str(path)]
        return command + self.flags

    def environment(self) -> dict[str, str]:
        """The environment of the executable, free of the developer's own settings and data."""
        env = {k: v for k, v in os.environ.items() if not k.startswith(("CTXSTORE_", "XDG_"))}
        env |= {"HOME": str(self.folder), "NO_COLOR": "1"}
        env["CTXSTORE_HTTP"] = f"{LOOPBACK}:{self.port}"
        if self.xmpp_address:
            env["CTXSTORE_XMPP_SECRET"] = self.secret
        return env | self.env

    def process_options(self) -> dict[str, Any]:
        return {"env": self.environment()}

    def is_ready(self) -> bool:
        return self.status("/readyz") == 200

    def status(self, path: str) -> int | None:
        """The status of an anonymous GET, or None if nothing answers."""
        try:
            return self.http(None).get(path).status_code
        except httpx.TransportError:
            return None

    def run(self, *arguments: str) -> str:
        """Runs a subcommand on this store's database and returns what it printed."""
        done = subprocess.run(
            [self._executable, *arguments, "--database", self.database],
            env=self.environment(),
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )
        if done.returncode != 0:
            raise RuntimeError(f"ctxstore {' '.join(arguments)} failed: {done.stderr}")
        return done.stdout.strip()

    def sign_in_link(self, jid: str) -> str:
        return self.run("token", "link", jid)

    def token(self, account: str = "alice") -> str:
        """An unrestricted token for a bare JID, or for a name at `localhost`."""
        jid = account if "@" in account else f"{account}@{DOMAIN}"
        if jid not in self._tokens:
            self._tokens[jid] = self.run("token", "create", jid)
        return self._tokens[jid]

    def http(self, account: str | None = "alice") -> httpx.Client:
        """A client with this store's base URL and the account's token. None is anonymous."""
        if account not in self._clients or self._clients[account].is_closed:
            headers = {"Authorization": f"Bearer {self.token(account)}"} if account else {}
            # There is no TLS here, and loading the trusted certificates is slow.
            self._clients[account] = httpx.Client(
                base_url=self.url, headers=headers, timeout=TIMEOUT, trust_env=False, verify=False
            )
        return self._clients[account]

    def close(self) -> None:
        for client in self._clients.values():
            client.close()
        super().close()
        if self.server and self._slot:
            self.server.release_domain(self._slot)
            self._slot = ""
