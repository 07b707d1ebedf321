import pytest

from tests.http.api import Api
from tests.http.conftest import api, other
from tests.privacy.frontends import OverHttp, OverXmpp

__all__ = ["api", "other"]


@pytest.fixture
def third(shared_store):
    """carol, on the store that `api` and `other` use."""
    return Api.of(shared_store, "carol")


@pytest.fixture
def admin(shared_store):
    return Api.of(shared_store, "admin")


@pytest.fixture
def ward(api, node):
    """The name of a private collection of alice's. `bed/hr` below it holds the item `kept`."""
    api.create(node, kind="collection", private=True)
    api.publish(f"{node}/bed/hr", "61", id="kept")
    return node


@pytest.fixture(params=[OverHttp, OverXmpp], ids=["http", "xmpp"])
def user(request, service, connect):
    """`await user()` gives a new account of `service` that acts over each frontend in turn."""

    async def make(account=None):
        client = await connect(service, account)
        return request.param(Api.of(service, client.bare), client)

    return make
