"""Cursors across a restore."""

import contextlib
import shutil
import sqlite3
from pathlib import Path

import pytest

from tests.http.api import Api, refused


def cursor_after(api, ids):
    with api.events("home") as stream:
        api.publish_ids("home/door", ids)
        return [stream.next("item") for _ in ids][-1].id


def test_a_cursor_from_after_the_backup_is_refused_for_good(store, new_store, tmp_path):
    api, backup = Api.of(store, "alice"), str(tmp_path / "backup")
    api.create("home/door")
    api.create("home/window")
    kept = cursor_after(api, "a")
    api.publish_ids("home/window", "b")
    store.run("backup", backup)
    undone = [cursor_after(api, "cd")]

    # The second round restores the same backup again, which undoes the first round too.
    for _ in range(2):
        restored = new_store(start=False)
        restored.run("restore", backup)
        there = Api(restored.start().http(None), api.jid, api.token)
        new = cursor_after(there, "efgh")
        there.publish_ids("home/window", "i")
        restored.restart()
        for cursor in undone:
            with refused("invalid_cursor", "restore"), there.events("home", after=cursor):
                pass
        for cursor, ids in [(kept, "befghi"), (new, "i")]:
            with there.events("home", after=cursor) as stream:
                assert stream.ids(len(ids)) == list(ids)
        undone.append(new)


def check_copying_back(store, copy, put_back):
    """`put_back` finds the store stopped. It is called twice, and so also undoes the first time."""
    api = Api.of(store, "alice")
    api.create("home/door")
    kept = cursor_after(api, "a")
    copy()
    undone = [cursor_after(api, "bc")]
    for _ in range(2):
        store.stop()
        put_back()
        store.start()
        new = cursor_after(api, "defg")
        for cursor in undone:
            with refused("invalid_cursor", "restore"), api.events("home", after=cursor):
                pass
        with api.events("home", after=kept) as stream:
            assert stream.ids(4) == list("defg")
        undone.append(new)

    # Neither a stop nor a crash looks like a copy.
    store.stop()
    store.start().restart()
    assert store.log.count("was copied or moved here") == 2


@pytest.mark.parametrize("way", ["backup", "while it runs", "whole folder"])
def test_a_sqlite_file_that_is_copied_back_counts_as_restored(new_store, tmp_path, way):
    file, aside = tmp_path / "data/store.db", tmp_path / "aside"
    store = new_store(None, f"sqlite://{file}")

    def copy():
        if way == "backup":
            store.run("backup", str(aside))
        elif way == "while it runs":
            with contextlib.closing(sqlite3.connect(file)) as database:
                database.execute("VACUUM INTO ?", [str(aside)])
        else:
            store.stop()
            shutil.copytree(file.parent, aside)
            store.start()

    def put_back():
        if way == "whole folder":
            shutil.copytree(aside, file.parent, dirs_exist_ok=True)
        else:
            shutil.copy2(aside, file)

    check_copying_back(store, copy, put_back)


def test_a_dump_of_postgres_counts_as_restored(new_store, postgres, tmp_path):
    store = new_store(None, postgres.create_database())
    dump = str(postgres.folder / f"{tmp_path.name}.dump")
    check_copying_back(
        store,
        lambda: postgres.run("pg_dump", "--format=custom", "--file", dump, store.database),
        lambda: postgres.run("pg_restore", "--clean", "--dbname", store.database, dump),
    )


def test_a_backup_is_not_mixed_with_the_log_of_the_file_that_it_replaced(new_store, tmp_path):
    store = new_store()
    api, file = Api.of(store, "alice"), Path(store.database.removeprefix("sqlite://"))
    api.publish_ids("door", "a")
    store.run("backup", str(tmp_path / "backup"))
    api.publish_ids("door", "b")
    store.kill()
    shutil.copy(tmp_path / "backup", file)
    with pytest.raises(RuntimeError, match=r"store\.db-wal is left from"):
        store.start()
    Path(f"{file}-wal").unlink()
    store.start()
    assert api.ids("door") == ["a"]
