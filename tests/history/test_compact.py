"""The command `compact`, sealing in the background, and backups of a sealed store."""

import pytest

from tests.conftest import ADMIN_FLAGS
from tests.harness import TIMEOUT, wait_until
from tests.history import answers, messy
from tests.history.support import at, reading
from tests.http.api import Api


def outcome(history):
    with history.start_compact() as process:
        output, errors = process.communicate(timeout=TIMEOUT)
    return process.returncode, output, errors


def test_compact_reports_in_one_line_and_a_node_shows_the_room_saved(history):
    history.fill_rows("log", range(1000))
    in_rows = history.stats("log")["disk_bytes"]
    history.let_seal("log")
    history.store.stop()
    status, output, errors = outcome(history)
    assert (status, len(output.splitlines())) == (0, 1), errors
    assert errors
    assert (history.segments(), history.sealed(), history.rows()) == (1, 999, 1)

    segments = history.sql("SELECT id, items, size FROM segments")
    history.compact()
    assert history.sql("SELECT id, items, size FROM segments") == segments
    history.store.start()
    assert 0 < history.stats("log")["disk_bytes"] < in_rows / 10
    history.check_readings("log", range(1000))


def test_compact_shrinks_the_file_and_its_log_while_the_store_serves(new_store, history_of):
    history = history_of(new_store(flags=ADMIN_FLAGS))

    def size():
        return sum(file.stat().st_size for file in history.file.parent.glob("store.db*"))

    nodes = [f"site/{n}" for n in range(6)]
    for node in nodes:
        history.fill_rows(node, range(1000))
    before = size()
    history.let_seal(*nodes)
    history.compact()
    assert size() < before / 4
    history.check_readings(nodes[0], range(1000))


def test_what_is_not_worth_sealing_stays_in_rows(history):
    history.fill("few", range(63))
    history.fill_rows("capped", range(100))
    special = [
        {"expires": "2100-01-01T00:00:00Z"},
        {"caused_by": [{"node": "few", "id": "r1"}]},
        {"content": {"padding": "x" * 5000}},
    ]
    history.api.batch("mixed", [reading(n) | dict(*special[n : n + 1]) for n in range(200)])
    history.compact()
    assert (history.rows(), history.sealed()) == (63 + 100 + 3 + 1, 196)
    assert history.api.ids("mixed", until=at(4), order="asc") == ["r0", "r1", "r2", "r3"]


def test_the_server_seals_and_merges_by_itself(history):
    history.fill("rows", range(600), batch=50)
    history.fill("small", range(64 * 40), batch=64 * 2)
    wait_until(lambda: history.rows() < 2 * 256, "the rows to be sealed")
    wait_until(lambda: history.segments() < 15, "the small segments to be merged")
    history.check_readings("rows", range(600))
    history.check_readings("small", range(64 * 40))


def test_compact_on_a_missing_file_creates_nothing(new_store, history_of, tmp_path):
    store = new_store(None, f"sqlite://{tmp_path}/absent.db", start=False)
    status, output, errors = outcome(history_of(store))
    assert (status != 0, output) == (True, "")
    assert f"there is no database at {tmp_path}/absent.db" in errors
    assert list(tmp_path.iterdir()) == []


def test_compact_on_postgres_without_a_store_creates_nothing(new_store, history_of, postgres):
    history = history_of(new_store(None, postgres.url("absent"), start=False))
    status, output, errors = outcome(history)
    assert (status != 0, output) == (True, "")
    assert '"absent" does not exist' in errors

    history.store.database = postgres.create_database()
    status, output, errors = outcome(history)
    assert (status != 0, output) == (True, "")
    assert "holds no store" in errors
    assert history.number("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'") == 0


@pytest.mark.parametrize("target", ["sqlite", "postgres"])
def test_a_backup_of_a_sealed_store_restores(history, target, new_store, history_of, request):
    messy.publish(history.store, in_rows=False)
    history.compact()
    history.api.delete("items/site/json", id=messy.item_id(13))
    before = answers.basic(history.api)
    backup = str(history.store.folder / "sealed.backup")
    history.store.run("backup", backup)

    url = request.getfixturevalue("postgres").create_database() if target == "postgres" else None
    restored = history_of(new_store(None, url, flags=ADMIN_FLAGS, start=False))
    restored.store.run("restore", backup)
    assert restored.sealed() > 3 * messy.ITEMS
    restored.api = Api(restored.store.start().http(None), history.api.jid, history.api.token)
    answers.check_same(answers.basic(restored.api), before)

    # New segments must not take the ids of restored ones.
    restored.fill("more", range(300), batch=100)
    restored.compact()
    restored.check_readings("more", range(300))
    assert answers.basic(restored.api)["export"] == before["export"]
