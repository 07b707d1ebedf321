import pytest

pytest.register_assert_rewrite("tests.history.answers", "tests.history.support")

from tests.conftest import ADMIN_FLAGS  # noqa: E402
from tests.history import messy  # noqa: E402
from tests.history.support import History, SmallBatches  # noqa: E402


@pytest.fixture
def history_of(request):
    """Makes the `History` of a store."""

    def make(store):
        on_postgres = store.database.startswith("postgres")
        return History(store, request.getfixturevalue("postgres") if on_postgres else None)

    return make


@pytest.fixture
def history(store, history_of):
    return history_of(store)


@pytest.fixture
def in_rows(new_store, history_of):
    """A client of a second store, which holds the messy history and never seals it."""
    reference = history_of(new_store(flags=ADMIN_FLAGS))
    messy.publish(reference.store, in_rows=True)
    yield SmallBatches.of(reference.store, "admin")
    assert reference.segments() == 0
