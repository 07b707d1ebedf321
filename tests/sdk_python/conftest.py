import contextlib

import pytest

import ctxstore
from tests.faults.proxy import Proxy


@pytest.fixture
def database_kind():
    """The SDK cannot tell the databases apart. tests/faults runs it on both."""
    return "sqlite"


@pytest.fixture
def new_client(shared_store):
    with contextlib.ExitStack() as clients:

        def make(account="alice", *, url=shared_store.url, token=None, **options):
            client = ctxstore.Client(url, token or shared_store.token(account), **options)
            return clients.enter_context(client)

        yield make


@pytest.fixture
def client(new_client):
    return new_client()


@pytest.fixture
def proxy(shared_store):
    with Proxy(shared_store.port) as proxy:
        yield proxy


@pytest.fixture
def remote(proxy, new_client):
    """A client behind the proxy, which is quick to take silence for a dead link."""
    return new_client(url=proxy.url, timeout=0.5, silence=0.5)


@pytest.fixture
async def async_client(shared_store):
    async with ctxstore.AsyncClient(shared_store.url, shared_store.token("alice")) as client:
        yield client
