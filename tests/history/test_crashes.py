"""`kill -9` in the midst of sealing, merging and upgrading loses and doubles nothing."""

import pytest

from tests.conftest import ADMIN_FLAGS
from tests.harness import wait_until
from tests.history import format_1
from tests.history.support import STAYS_IN_ROWS, kill_once, numbers, reading, search

NODES = [f"sensor{n}" for n in range(16)]
EACH = 300
TOTAL = len(NODES) * EACH
#: Sealing and merging both lower this, down to one row and one segment for each node.
PIECES = "SELECT (SELECT count(*) FROM items) + (SELECT count(*) FROM segments)"
FEWEST_PIECES = 2 * len(NODES)


def kill_in_the_midst(history, process, pieces):
    """Kills the process soon after it has made fewer pieces, and returns how many are left."""
    kill_once(process, lambda: history.number(PIECES, timeout=0) < pieces)
    left = history.number(PIECES)
    assert FEWEST_PIECES < left < pieces
    assert history.number("SELECT (SELECT count(*) FROM items) + sum(items) FROM segments") == TOTAL
    history.check_tables()
    return left


def fill_and_stop(history):
    """Leaves rows that nothing has had a chance to seal."""
    for node in NODES:
        history.fill_rows(node, range(EACH))
    history.store.stop()
    limited, free = f'"max_items":{STAYS_IN_ROWS}', '"max_items":null'
    history.sql(
        f"UPDATE records SET checksum = NULL, value = replace(value, '{limited}', '{free}')"
    )
    assert history.rows() == TOTAL


def check_all(history):
    for node in NODES:
        history.check_readings(node, range(EACH))
    assert numbers(search(history.api, "", where="n = 123")) == [123] * len(NODES)
    with history.api.events(NODES[0], start="beginning") as stream:
        assert history.api.batch(NODES[0], [reading(EACH)])["receipts"][0]["seq"] == EACH + 1
        assert stream.ids(EACH + 1) == [f"r{n}" for n in range(EACH + 1)]
    history.check_tables()


def crash_the_server_and_let_it_finish(history):
    history.store.start()
    kill_in_the_midst(history, history.store.process, TOTAL)
    history.store.start()
    assert numbers(search(history.api, "", where="n < 2")) == [0] * len(NODES) + [1] * len(NODES)
    # A node keeps its last item as a row, and fewer than 64 others wait for more.
    wait_until(lambda: history.rows() <= 64 * len(NODES), "sealing to finish")
    check_all(history)


def crash_compact(history, times):
    pieces = history.number(PIECES)
    for _ in range(times):
        with history.start_compact() as process:
            pieces = kill_in_the_midst(history, process, pieces)
    history.compact()
    assert history.number(PIECES) == FEWEST_PIECES
    history.store.start()
    check_all(history)


def test_the_server_is_killed_while_it_seals(history):
    fill_and_stop(history)
    crash_the_server_and_let_it_finish(history)


def test_compact_is_killed_while_it_seals(history):
    fill_and_stop(history)
    crash_compact(history, times=2)


def test_compact_is_killed_while_it_merges(history):
    for first in range(0, EACH, 100):
        lines = (reading(n) | {"node": node} for n in range(first, first + 100) for node in NODES)
        history.api.batch("", lines)
    history.store.kill()
    assert history.segments() > len(NODES)
    crash_compact(history, times=2)


@pytest.fixture
def old(new_store, database, history_of):
    """A store of format 1 that has not been started."""
    history = history_of(new_store(None, database, flags=ADMIN_FLAGS, start=False))
    format_1.create(history, NODES, EACH)
    return history


def test_the_server_is_killed_while_it_seals_an_upgraded_store(old):
    crash_the_server_and_let_it_finish(old)
    assert old.number("SELECT format FROM head") == 2


@pytest.mark.parametrize("database_kind", ["sqlite"])
def test_compact_shrinks_an_upgraded_file(old):
    before = old.file.stat().st_size
    old.store.start()
    old.compact()
    assert old.file.stat().st_size < before / 4
    check_all(old)
