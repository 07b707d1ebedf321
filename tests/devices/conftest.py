import pytest

from tests.http.api import Api


@pytest.fixture
def api(shared_store):
    return Api.of(shared_store, "alice")


@pytest.fixture
def bob(shared_store):
    return Api.of(shared_store, "bob")
