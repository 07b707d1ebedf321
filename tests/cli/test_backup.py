import concurrent.futures
import contextlib
import itertools
import random
import sqlite3
import threading

import pytest

from tests.cli.shell import BAD_INPUT, CONFLICT, FAILED, NOT_FOUND, USAGE, Shell
from tests.harness import Store, wait_until

PICTURE = b"\xff\xd8\xff" + random.Random(3).randbytes(5_000_000)


@contextlib.contextmanager
def load(store):
    """Publishes each number to two nodes at once, and yields the acknowledged ones."""
    acknowledged, stop = [], threading.Event()

    def publish():
        for n in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
            lines = "".join(f'{{"node": "load/{side}", "content": {n}}}\n' for side in "ab")
            store.http().post("/api/v1/batch", content=lines).raise_for_status()
            acknowledged.append(n)

    with concurrent.futures.ThreadPoolExecutor() as threads:
        publishing = threads.submit(publish)
        try:
            wait_until(lambda: acknowledged, "the load to begin")
            yield acknowledged
        finally:
            stop.set()
        publishing.result()


def test_a_running_store_moves_to_the_other_database(store, new_store, postgres, tmp_path):
    cli, file = Shell(store), tmp_path / "backups" / "store.backup"
    file.parent.mkdir()
    cli("publish", "home/camera", stdin=PICTURE)
    cli("publish", "home/temp", "--lines", stdin="".join(f"{n} é\n" for n in range(700)))
    cli("access", "set", "home", "bob@localhost", "outcast")
    with load(store) as acknowledged:
        before = len(acknowledged)
        cli("backup", file, "--database", store.database)
        assert len(acknowledged) > before
    assert list(file.parent.iterdir()) == [file]
    assert file.stat().st_mode & 0o777 == 0o600

    on_sqlite = store.database.startswith("sqlite")
    moved = new_store(None, postgres.create_database() if on_sqlite else None, start=False)
    cli("restore", file, "--database", moved.database)
    assert list(file.parent.iterdir()) == [file]
    there = Shell(moved.start(), None)
    there.env["CTXSTORE_TOKEN"] = store.token()
    assert there.run("get", "home/camera")[0] == PICTURE
    for command in [("search", "home", "--all"), ("nodes", "home"), ("access", "list", "home")]:
        assert there.json(*command) == cli.json(*command)
    assert len(there.items("home", "--where", "value = '699 é'")) == 1

    a, b = ([int(item["content"]) for item in there.items(f"load/{side}")] for side in "ab")
    assert a == b == list(range(len(a)))
    assert len(a) >= before
    assert there.json("configure", "load/a")[0]["stats"]["items"] == len(a)
    assert there.json("publish", "load/a", "0")[0]["seq"] == len(a) + 1


@pytest.fixture(scope="module")
def backup(tmp_path_factory):
    file = tmp_path_factory.mktemp("backup") / "good.backup"
    with Store() as store:
        Shell(store)("publish", "camera", stdin=PICTURE[:600_000])
        store.run("backup", str(file))
    return file


def test_a_damaged_backup_restores_nothing(offline, backup, database, tmp_path):
    good, bad = backup.read_bytes(), tmp_path / "bad.backup"
    flipped = bytearray(good)
    flipped[good.index(PICTURE[300_000:300_008])] ^= 1
    for damaged in [b"", b"time,value\n" * 99, good[: len(good) // 2], good[:-1000], flipped]:
        bad.write_bytes(damaged)
        assert "damaged" in offline.fails(BAD_INPUT, "restore", bad, "--database", database)
    assert "1 item" in offline.run("restore", backup, "--database", database)[1]
    assert "not empty" in offline.fails(CONFLICT, "restore", backup, "--database", database)


def test_a_backup_from_a_newer_version_is_refused(offline, backup, tmp_path):
    newer = tmp_path / "newer.backup"
    newer.write_bytes(backup.read_bytes())
    with contextlib.closing(sqlite3.connect(newer, isolation_level=None)) as file:
        file.execute("UPDATE head SET format = 999")
    assert "newer" in offline.fails(FAILED, "restore", newer)


def test_a_backup_replaces_no_file_unasked_and_never_the_database(offline, tmp_path):
    database, file = tmp_path / "store.db", tmp_path / "store.backup"
    offline.env["CTXSTORE_DATABASE"] = f"sqlite://{database}"
    offline.fails(NOT_FOUND, "backup", file)
    offline("token", "create", "alice@localhost")
    file.write_text("old")
    offline.fails(CONFLICT, "backup", file)
    offline.fails(USAGE, "backup", database, "--force")
    assert file.read_text() == "old"
    offline("backup", file, "--force")
    assert "alice@localhost" in offline("token", "list", "--database", f"sqlite://{file}")
