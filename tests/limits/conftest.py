import contextlib

import pytest

from tests.harness import Prosody
from tests.http.conftest import Api
from tests.limits.capped import MIB, CappedStore
from tests.limits.clock import StillStore
from tests.limits.raw_http import Connection
from tests.limits.stand_in import StandIn


@pytest.fixture(scope="session")
def _roomy_prosody():
    """It passes on stanzas that are too large for the store."""
    with Prosody(edit=lambda text: f"c2s_stanza_size_limit = {4 * MIB}\n{text}") as server:
        yield server


@pytest.fixture(scope="module")
def _module_store(request, _roomy_prosody):
    """A module sets `CONFIG` to lower the limits that can be configured."""
    with CappedStore(_roomy_prosody, config=getattr(request.module, "CONFIG", None)) as store:
        yield store


@pytest.fixture
def capped(_module_store):
    """A store on SQLite and Prosody, which must be serving and within its memory after the test."""
    yield _module_store
    try:
        _module_store.check_unharmed()
    except Exception:
        _module_store.restart()
        raise


@pytest.fixture
def api(capped):
    return Api.of(capped, "alice")


@pytest.fixture
async def client(capped, connect):
    return await connect(capped)


@pytest.fixture
def own_store():
    """Makes a store of a capped class for this test alone, unstarted, and checks it afterwards."""
    with contextlib.ExitStack() as cleanup:

        def make(kind, *arguments, **options):
            store = kind(*arguments, **options)
            cleanup.callback(store.close)
            cleanup.callback(store.check_unharmed)
            return store

        yield make


@pytest.fixture
def fresh(own_store):
    """A capped store without XMPP, whose memory no other test has used."""
    return own_store(CappedStore).start()


@pytest.fixture
def still(own_store):
    """Like `fresh`, with a clock that the test moves."""
    return own_store(StillStore).start()


@pytest.fixture
def linked():
    """A store like `still`, and the stand-in for the XMPP server that it is attached to."""
    store = StillStore(flags=["--admin", "admin@localhost"])
    with contextlib.closing(store), contextlib.closing(StandIn(store)) as link:
        yield store, link
        store.check_unharmed()


@pytest.fixture
def dial():
    """`dial(store)` gives a `Connection`, which is closed after the test."""
    with contextlib.ExitStack() as sockets:

        def make(store):
            connection = Connection(store)
            sockets.enter_context(connection.socket)
            return connection

        yield make
