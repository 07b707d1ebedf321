import pytest

from tests.http.api import Api


@pytest.fixture
def api(shared_store):
    """alice, on the store that the tests share."""
    return Api.of(shared_store, "alice")


@pytest.fixture
def other(shared_store):
    """bob, on the same store."""
    return Api.of(shared_store, "bob")
