import pytest

from tests.alerts.receiver import Receiver
from tests.alerts.support import ALLOW_LOOPBACK
from tests.harness import Store
from tests.http.api import Api


@pytest.fixture(scope="session")
def alert_store():
    """On SQLite. The tests of chat and of crashes run on Postgres too."""
    with Store(flags=["--admin", "admin@localhost", *ALLOW_LOOPBACK]) as store:
        yield store
        assert "panicked at" not in store.log


@pytest.fixture
def api(alert_store):
    """alice. Her processors end with the test, so that none posts to a port that is free again."""
    alice = Api.of(alert_store, "alice")
    yield alice
    for processor in alice.get("processors")["processors"]:
        alice.delete(f"processors/{processor['name']}")


@pytest.fixture
def other(alert_store):
    return Api.of(alert_store, "bob")


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver
