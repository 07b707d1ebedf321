"""A store together with a view of its tables, and nodes of numbered readings."""

import contextlib
import functools
import signal
import sqlite3
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tests.harness import TIMEOUT, executable
from tests.http.api import Api

JSON = "application/json"
START = datetime(2024, 3, 10, tzinfo=UTC)
#: A node with this `max_items` is never sealed later.
STAYS_IN_ROWS = 1000
#: A batch with this many items for a node becomes rows, and a much larger one a segment.
SMALL_BATCH = 60


def at(second):
    return f"{START + timedelta(seconds=second):%Y-%m-%dT%H:%M:%S.%f}Z"


def reading(n):
    """A line of a batch. Its number gives its id, time and content."""
    return {"id": f"r{n}", "time": at(n), "content_type": JSON, "content": {"n": n}}


def numbers(items):
    """The numbers of readings, each of which must be whole."""
    found = [item["content"]["n"] for item in items]
    assert [(item["id"], item["time"]) for item in items] == [(f"r{n}", at(n)) for n in found]
    return found


def kill_once(process, has_come_far):
    """The process runs a few milliseconds at a time, and stands still while the test is looking."""
    deadline = time.monotonic() + 2 * TIMEOUT
    try:
        while True:
            assert not process.poll(), "it failed"
            assert time.monotonic() < deadline, "it made no progress"
            process.send_signal(signal.SIGSTOP)
            try:
                if has_come_far():
                    return
            except sqlite3.OperationalError as error:
                # It was stopped while it held one of SQLite's locks.
                assert str(error) in ("database is locked", "locking protocol")
            process.send_signal(signal.SIGCONT)
            time.sleep(0.01)
    finally:
        process.kill()
        process.wait(TIMEOUT)


def pages(api, path, **query):
    found = [api.get(path, **query)]
    while cursor := found[-1]["next"]:
        found.append(api.get(path, **query, cursor=cursor))
    return found


def search(api, node, **query):
    """All matches, oldest first unless the query says otherwise."""
    found = pages(api, f"items/{node}", **{"order": "asc", "limit": 1000} | query)
    return [item for page in found for item in page["items"]]


def export(api, node, **query):
    return api.send("GET", f"batch/{node}", **query).content.splitlines()


def sqlite_rows(path, statement, timeout=TIMEOUT):
    with contextlib.closing(sqlite3.connect(path, timeout=timeout)) as file, file:
        return file.execute(statement).fetchall()


class SmallBatches(Api):
    """Sends a batch in parts that become rows, and adds up the replies."""

    def batch(self, node, lines, **options):
        lines, total = list(lines), {"published": 0, "duplicates": 0, "receipts": []}
        for first in range(0, len(lines), SMALL_BATCH):
            reply = super().batch(node, lines[first : first + SMALL_BATCH], **options)
            total = {key: total[key] + reply[key] for key in total}
        return total


class History:
    def __init__(self, store, postgres):
        self.store, self.postgres = store, postgres

    @functools.cached_property
    def api(self):
        return Api.of(self.store, "admin")

    @property
    def file(self):
        return Path(self.store.database.removeprefix("sqlite://"))

    def sql(self, statement, timeout=TIMEOUT):
        """Rows of integers."""
        if not self.postgres:
            return sqlite_rows(self.file, statement, timeout)
        lines = self.postgres.sql(statement, self.store.database).splitlines()
        return [tuple(map(int, line.split("|"))) for line in lines]

    def number(self, query, timeout=TIMEOUT):
        [(found,)] = self.sql(query, timeout)
        return found

    def rows(self):
        return self.number("SELECT count(*) FROM items")

    def segments(self):
        return self.number("SELECT count(*) FROM segments")

    def sealed(self):
        return self.number("SELECT coalesce(sum(items), 0) FROM segments")

    def compact(self):
        return self.store.run("compact")

    def start_compact(self):
        return subprocess.Popen(
            [executable(), "compact", "--database", self.store.database],
            env=self.store.environment(),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def fill(self, node, which, batch=10_000):
        """Publishes the readings with these numbers."""
        for first in range(0, len(which), batch):
            self.api.batch(node, map(reading, which[first : first + batch]))

    def fill_rows(self, node, which):
        """Like `fill`, to a new node that stays in rows until `let_seal`."""
        self.api.create(node, content_type=JSON, max_items=STAYS_IN_ROWS)
        self.fill(node, which, SMALL_BATCH)

    def let_seal(self, *nodes):
        for node in nodes:
            self.api.patch(f"nodes/{node}", {"max_items": None})

    def stats(self, node):
        return self.api.get(f"nodes/{node}")["stats"]

    def check_readings(self, node, which):
        """The node holds just these readings, by its counter, a listing and a series."""
        which = list(which)
        assert self.stats(node)["items"] == len(which)
        assert numbers(search(self.api, node)) == which
        buckets = self.api.get(f"series/{node}", attribute="n", bucket="1d")["buckets"]
        assert sum(each["count"] for each in buckets) == len(which)
        assert round(sum(each["count"] * each["mean"] for each in buckets)) == sum(which)

    def check_tables(self):
        """No part of a segment is without the other, and no index entry is without its row."""
        [orphans] = self.sql("""SELECT
            (SELECT count(*) FROM segments WHERE id NOT IN (SELECT id FROM segment_data)),
            (SELECT count(*) FROM segment_data WHERE id NOT IN (SELECT id FROM segments)),
            (SELECT count(*) FROM terms LEFT JOIN items USING (pos) WHERE items.id IS NULL)""")
        assert orphans == (0, 0, 0)
