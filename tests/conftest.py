"""Fixtures for all end-to-end tests. Servers start on first use and last for the session."""

import contextlib
import functools
import secrets
import subprocess

import pytest

from tests.harness import DOMAIN, Client, Ejabberd, Postgres, Prosody, Store
from tests.harness.raw_http import Connection

pytest.register_assert_rewrite(
    "tests.harness.capped",
    "tests.harness.stanzas",
    "tests.http.api",
    "tests.privacy.support",
    "tests.xmpp.node",
    "tests.xmpp_ext.extensions",
)

ADMIN_FLAGS = ("--admin", f"admin@{DOMAIN}")


@pytest.fixture(scope="session")
def prosody():
    with Prosody() as server:
        yield server


@pytest.fixture(scope="session")
def ejabberd():
    with Ejabberd() as server:
        yield server


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["prosody", "ejabberd"])
def xmpp_server(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["sqlite", "postgres"])
def database_kind(request):
    return request.param


@pytest.fixture
def database(request, database_kind, tmp_path):
    """The URL of an empty database, of each kind in turn."""
    if database_kind == "postgres":
        return request.getfixturevalue("postgres").create_database()
    return f"sqlite://{tmp_path}/store.db"


@pytest.fixture
def paired_server(request, database_kind):
    """Prosody with SQLite and ejabberd with Postgres: all four parts in two runs."""
    return request.getfixturevalue("prosody" if database_kind == "sqlite" else "ejabberd")


@pytest.fixture
def new_store():
    """Makes stores that end with the test. Takes the arguments of `Store`, and `start`."""
    stores = []

    def make(*arguments, start=True, **options):
        stores.append(Store(*arguments, **options))
        return stores[-1].start() if start else stores[-1]

    yield make
    for store in stores:
        print(f"log of the store at {store.url}:\n{store.log[-4000:]}")
        store.close()


@pytest.fixture
def store(new_store, database):
    """An empty store that serves HTTP alone."""
    return new_store(None, database, flags=ADMIN_FLAGS)


@pytest.fixture
def xmpp_store(new_store, paired_server, database):
    """An empty store that is attached to an XMPP server."""
    return new_store(paired_server, database, flags=ADMIN_FLAGS)


@pytest.fixture(scope="session")
def _session_store(request):
    with contextlib.ExitStack() as stores:

        @functools.cache
        def get(server, database_kind):
            url = None
            if database_kind == "postgres":
                url = request.getfixturevalue("postgres").create_database()
            return stores.enter_context(Store(server, url, flags=ADMIN_FLAGS))

        yield get


def _borrow(store):
    if not store.running:
        store.start()
    start = len(store.log)
    yield store
    log = store.log[start:]
    print(f"log of the shared store:\n{log[-4000:]}")
    assert store.running, "the shared store ended"
    assert "panicked at" not in log


@pytest.fixture
def shared_store(_session_store, database_kind):
    """Like `store` but kept for the session, so cheaper. Use `node` and `unique` for names."""
    yield from _borrow(_session_store(None, database_kind))


@pytest.fixture
def service(_session_store, paired_server, database_kind):
    """Like `xmpp_store` but kept for the session. `alice` and the other clients talk to it."""
    yield from _borrow(_session_store(paired_server, database_kind))


def _unique(prefix):
    return f"{prefix}-{secrets.token_hex(4)}"


@pytest.fixture
def unique():
    """Turns a prefix into a name that no other test uses."""
    return _unique


@pytest.fixture
def node():
    """The name of a node that does not exist yet."""
    return _unique("node")


@pytest.fixture
async def connect():
    """`await connect(store, account)` gives a logged-in client; the default account is new."""
    clients = []

    async def log_in(store, account=None):
        clients.append(Client(store.server, account or _unique("user"), store.domain))
        return await clients[-1].connect()

    yield log_in
    for client in clients:
        await client.close()


@pytest.fixture
def raw_http():
    """Makes HTTP connections that end with the test. Takes the arguments of `Connection`."""
    with contextlib.ExitStack() as connections:

        def make(*arguments, **options):
            return connections.enter_context(contextlib.closing(Connection(*arguments, **options)))

        yield make


@pytest.fixture
async def alice(service, connect):
    return await connect(service, _unique("alice"))


@pytest.fixture
async def bob(service, connect):
    return await connect(service, _unique("bob"))


@pytest.fixture
async def carol(service, connect):
    return await connect(service, _unique("carol"))


@pytest.fixture
def certificate(tmp_path):
    """Makes a certificate for loopback that signs itself, and gives its file and its key's."""

    def make(name):
        chain, key = tmp_path / f"{name}.pem", tmp_path / f"{name}.key"
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        command += f" -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
        command += f" -addext basicConstraints=critical,CA:FALSE -out {chain} -keyout {key}"
        subprocess.run(command.split(), check=True, capture_output=True)
        return chain, key

    return make
