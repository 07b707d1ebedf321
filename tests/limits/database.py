"""Reaching into a store's SQLite file, to bring it near a limit quickly."""

import contextlib
import json
import sqlite3

from tests.harness import TIMEOUT


def _open(store):
    path = store.database.removeprefix("sqlite://")
    return contextlib.closing(sqlite3.connect(path, timeout=TIMEOUT))


@contextlib.contextmanager
def writes_held(store):
    """Holds the write lock, so that every write waits."""
    with _open(store) as database:
        database.execute("BEGIN IMMEDIATE")
        yield


def copy_record(store, kind, copies, unique_fields):
    """Restarts the store with copies of alice's only record of a kind.

    Each copy has its number in its key and in the `unique_fields`.
    """
    store.stop()
    with _open(store) as database, database:
        query = "SELECT value FROM records WHERE key LIKE ? AND value LIKE '%alice@%'"
        [(text,)] = database.execute(query, [f"{kind}/%"])
        record = json.loads(text)[kind]
        for number in map(str, range(copies)):
            copy = {kind: record | dict.fromkeys(unique_fields, number)}
            database.execute(
                "INSERT INTO records VALUES (?, ?, NULL)", [f"{kind}/{number}", json.dumps(copy)]
            )
    store.start()
