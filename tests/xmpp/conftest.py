import pytest

from tests.harness import OTHER_DOMAIN
from tests.xmpp.node import Node


@pytest.fixture(params=["plain", "typed"])
def leaf(request, alice, node):
    """A plain or a typed node that alice has yet to create."""
    return Node(alice, node, typed=request.param == "typed")


@pytest.fixture
def plain(alice, node):
    return Node(alice, node)


@pytest.fixture
async def stranger(service, connect, unique):
    """An account from outside the allowed domains."""
    return await connect(service, f"{unique('stranger')}@{OTHER_DOMAIN}")
