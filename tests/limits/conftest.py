import pytest

pytest.register_assert_rewrite("tests.limits.capped")

from tests.harness import Prosody  # noqa: E402
from tests.http.conftest import Api  # noqa: E402
from tests.limits.capped import MIB, CappedStore  # noqa: E402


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
