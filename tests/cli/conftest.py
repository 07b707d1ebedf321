import pytest

from tests.cli.shell import Shell
from tests.harness import Store


@pytest.fixture(scope="session")
def cli_store():
    """The commands only speak HTTP, so one database is enough for most of their tests."""
    with Store(flags=["--admin", "admin@localhost"]) as store:
        yield store


@pytest.fixture
def cli(cli_store):
    return Shell(cli_store)


@pytest.fixture
def offline(new_store):
    """A shell whose store, with an address and a database of its own, has never run."""
    return Shell(new_store(start=False), None)
