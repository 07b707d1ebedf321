"""What ctxstore is compared with: each server's own pubsub, and a component that stores nothing."""

from collections.abc import Callable
from functools import partial

from tests.harness import Ejabberd, Prosody
from tests.harness.process import Daemon
from tests.harness.servers import SECRET, XmppServer

from .load import generator


def _prosody(storage: str) -> XmppServer:
    # The server's own pubsub is the last section of its configuration.
    own = f"""    storage = "{storage}"
    sql = {{ driver = "SQLite3", database = "pubsub.sqlite" }}
    pubsub_max_items = 1000000
"""
    return Prosody(edit=lambda text: text.replace("log = { info", "log = { warn") + own)


def _ejabberd(storage: str) -> XmppServer:
    def edit(text: str) -> str:
        own = f"  mod_pubsub:\n    db_type: {storage}\n    max_items_node: 1000000\n"
        database = f"sql_type: sqlite\nsql_database: {server.folder}/pubsub.sqlite\n"
        return text.replace("  mod_pubsub:\n", own) + (database if storage == "sql" else "")

    server = Ejabberd(edit=edit)
    # With Erlang's defaults, its own pubsub is about 1.4 times as fast as with the tests' flags.
    server.erlang_flags = ()
    return server


#: How to start each server with its own pubsub in each storage mode.
SERVERS: dict[str, dict[str, Callable[[], XmppServer]]] = {
    "Prosody": {"files": partial(_prosody, "internal"), "SQLite": partial(_prosody, "sql")},
    "ejabberd": {"Mnesia": partial(_ejabberd, "mnesia"), "SQLite": partial(_ejabberd, "sql")},
}


class NullComponent(Daemon):
    def __init__(self, server: XmppServer, *flags: str) -> None:
        super().__init__()
        self.flags = flags
        self.address = server.component_address
        self.domain = server.claim_domain()

    def command(self) -> list[str]:
        return [generator(), "null-component", self.address, self.domain, SECRET, *self.flags]

    def is_ready(self) -> bool:
        return "attached" in self.log
