import contextlib

import pytest

from tests.harness import Prosody
from tests.harness.capped import MIB, CappedStore
from tests.harness.clock import FrozenClockStore
from tests.harness.stand_in import StandIn
from tests.http.api import Api


@pytest.fixture(scope="session")
def _large_stanza_prosody():
    """It passes on stanzas that are too large for the store."""
    with Prosody(edit=lambda text: f"c2s_stanza_size_limit = {4 * MIB}\n{text}") as server:
        yield server


@pytest.fixture(scope="module")
def _module_store(request, _large_stanza_prosody):
    """A module sets `CONFIG` to lower the limits that can be configured."""
    with CappedStore(
        _large_stanza_prosody, config=getattr(request.module, "CONFIG", None)
    ) as store:
        yield store


@pytest.fixture
def capped(_module_store):
    """A store on SQLite and Prosody, which must be serving and within its memory after the test."""
    yield _module_store
    try:
        _module_store.check_healthy()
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
            cleanup.callback(store.check_healthy)
            return store

        yield make


@pytest.fixture
def fresh(own_store):
    """A capped store without XMPP, whose memory no other test has used."""
    return own_store(CappedStore).start()


@pytest.fixture
def frozen(own_store):
    """Like `fresh`, with a clock that the test moves."""
    return own_store(FrozenClockStore).start()


@pytest.fixture
def linked():
    """A store like `frozen`, and the stand-in for the XMPP server that it is attached to."""
    store = FrozenClockStore(flags=["--admin", "admin@localhost"])
    with contextlib.closing(store), contextlib.closing(StandIn(store)) as link:
        yield store, link
        store.check_healthy()
