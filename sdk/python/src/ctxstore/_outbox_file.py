"""The outbox's SQLite file."""

import contextlib
import json
import os
import sqlite3
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from . import _wire as wire
from ._errors import OutboxError, StoreError, from_problem
from ._new_item import Draft

_APPLICATION_ID = int.from_bytes(b"ctxo", "big")
_FORMAT = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE items (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    size INTEGER NOT NULL,
    refusal TEXT,
    fields TEXT NOT NULL,
    require TEXT NOT NULL,
    content BLOB
);
CREATE INDEX waiting ON items (number) WHERE refusal IS NULL;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_FORMAT};
COMMIT;
"""


@dataclass(frozen=True)
class Row:
    number: int
    draft: Draft
    refusal: StoreError | None


class OutboxFile:
    """Every method blocks until its change is on disk, and may be called from any thread."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self._path = path
        self._max_bytes = max_bytes
        self._lock = threading.Lock()
        self.waiting = self._bytes = 0
        with self._guard():
            # Readings are private. An existing file is not opened here, because closing it
            # would release the lock of an outbox that this process has on it.
            with contextlib.suppress(FileExistsError):
                os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
            self._db = sqlite3.connect(path, timeout=0, check_same_thread=False)
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def _prepare(self) -> None:
        db = self._db
        db.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        is_new = not db.execute("SELECT 1 FROM sqlite_master").fetchall()
        (application,) = db.execute("PRAGMA application_id").fetchone()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if not is_new and (application, version) != (_APPLICATION_ID, _FORMAT):
            raise OutboxError(f"{self._path} is not an outbox, or is from a newer version")
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        if is_new:
            db.executescript(_SCHEMA)
        self._count()

    def _count(self) -> None:
        self.waiting, self._bytes = self._db.execute(
            "SELECT count(*) - count(refusal), coalesce(sum(size), 0) FROM items"
        ).fetchone()

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except (sqlite3.Error, OSError) as error:
                reason = "another producer has it open" if "locked" in str(error) else error
                raise OutboxError(f"cannot use the outbox {self._path}: {reason}") from error

    def add(self, draft: Draft) -> None:
        content = draft.loaded().content
        fields = wire.to_json(draft.fields)
        require = wire.to_json(draft.require)
        size = len(fields.encode()) + (len(content) if isinstance(content, bytes) else 0)
        with self._guard():
            if self._bytes + size > self._max_bytes:
                raise OutboxError(
                    f"the outbox {self._path} is full (max_bytes is {self._max_bytes})"
                )
            with self._db:
                self._db.execute(
                    "INSERT INTO items (size, fields, require, content) VALUES (?, ?, ?, ?)",
                    (size, fields, require, content),
                )
            self.waiting += 1
            self._bytes += size

    def oldest(self, most: int, most_bytes: int) -> list[Row]:
        """The first waiting items: one, and as many more as fit."""
        with self._guard():
            last = None
            total = 0
            for number, size in self._db.execute(
                "SELECT number, size FROM items WHERE refusal IS NULL ORDER BY number LIMIT ?",
                (most,),
            ).fetchall():
                total += size
                if last is None or total <= most_bytes:
                    last = number
            return self._rows("refusal IS NULL AND number <= ?", last)

    def remove_through(self, number: int) -> None:
        sent = "FROM items WHERE refusal IS NULL AND number <= ?"
        with self._guard():
            with self._db:
                count, size = self._db.execute(
                    f"SELECT count(*), total(size) {sent}", (number,)
                ).fetchone()
                self._db.execute(f"DELETE {sent}", (number,))
            self.waiting -= count
            self._bytes -= int(size)

    def set_aside(self, number: int, error: StoreError) -> None:
        with self._guard():
            with self._db:
                self._db.execute(
                    "UPDATE items SET refusal = ? WHERE number = ?",
                    (json.dumps(error.args[0]), number),
                )
            self.waiting -= 1

    def rejected(self) -> list[Row]:
        with self._guard():
            return self._rows("refusal IS NOT NULL")

    def clear_rejected(self, *, requeue: bool) -> int:
        with self._guard():
            with self._db:
                if requeue:
                    # Under new numbers, or a batch on its way would be taken to include them.
                    self._db.execute(
                        "INSERT INTO items (size, fields, require, content)"
                        " SELECT size, fields, require, content FROM items"
                        " WHERE refusal IS NOT NULL ORDER BY number"
                    )
                count = self._db.execute("DELETE FROM items WHERE refusal IS NOT NULL").rowcount
            self._count()
            return count

    def close(self) -> None:
        with self._guard():
            self._db.close()

    def _rows(self, condition: str, *values: object) -> list[Row]:
        columns = "number, fields, content, require, refusal"
        rows = self._db.execute(
            f"SELECT {columns} FROM items WHERE {condition} ORDER BY number", values
        )
        return [
            Row(
                number,
                Draft(json.loads(fields), content, json.loads(require)),
                from_problem(json.loads(refusal)) if refusal else None,
            )
            for number, fields, content, require, refusal in rows
        ]
