"""ctxstore as one of the contenders."""

import contextlib
import json
import sqlite3
import subprocess
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from time import gmtime, strftime
from typing import Any

from tests.harness import Store, executable

from ..context import Context
from .contender import Contender, Link, bytes_in, expect
from .readings import Reading, Threshold, Workload

API = "/api/v1"
JSON = "application/json"

compact_json = json.JSONEncoder(separators=(",", ":")).encode


def stamp(seconds: int) -> str:
    return strftime("%Y-%m-%dT%H:%M:%SZ", gmtime(seconds))


def seconds_of(text: str) -> int:
    return int(datetime.fromisoformat(text).timestamp())


def line(node: str, time: int, content: str, media: str = JSON) -> str:
    """A line of a batch. `content` is JSON, and so a quoted string for other types."""
    return (
        f'{{"node":"{node}","time":"{stamp(time)}","content_type":"{media}","content":{content}}}\n'
    )


def hourly(workload: Workload) -> dict[str, str]:
    since, until = map(stamp, workload.span)
    return {"attribute": workload.averaged, "bucket": "1h", "since": since, "until": until}


class Ctxstore(Contender):
    batch_path = f"{API}/batch/site"

    def __init__(self, store: Store) -> None:
        self.store = store
        self._token = store.token()

    def link(self, media: str = "application/x-ndjson") -> Link:
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": media}
        return Link(self.store.port, headers)

    @staticmethod
    def encode(readings: Sequence[Reading]) -> bytes:
        lines = (line(f"site/{name}", at, compact_json(values)) for name, at, values in readings)
        return "".join(lines).encode()

    def compact(self) -> None:
        command = [str(executable()), "compact", "--database", self.store.database]
        done = subprocess.run(command, env=self.store.environment(), capture_output=True, text=True)
        if done.returncode != 0:
            raise RuntimeError(f"ctxstore compact failed: {done.stderr[-2000:]}")

    @property
    def _file(self) -> Path:
        return Path(self.store.database.removeprefix("sqlite://"))

    def bytes_on_disk(self) -> int:
        """The SQLite file with its write-ahead log."""
        return bytes_in(self._file.parent.glob(f"{self._file.name}*"))

    def sealed(self) -> tuple[int, int]:
        """How many items the segments of a SQLite store hold, and in how many bytes."""
        query = """SELECT total(items), total(length(summary) + length(data))
                   FROM segments JOIN segment_data USING (id)"""
        with contextlib.closing(sqlite3.connect(f"file:{self._file}?mode=ro", uri=True)) as file:
            items, size = file.execute(query).fetchone()
        return int(items), int(size)

    def expect_items(self, count: int) -> None:
        """Fails unless all nodes together hold so many."""
        found, paging = 0, dict[str, str]()
        with self.link() as link:
            while True:
                page = link.json(f"{API}/nodes", brief="true", limit=10_000, **paging)
                found += sum((node.get("stats") or {}).get("items", 0) for node in page["nodes"])
                if not page["next"]:
                    return expect("items in the store", found, count)
                paging = {"cursor": page["next"]}

    def exported(self, node: str) -> Iterator[Any]:
        """The items at and below a node, oldest first."""
        with self.link() as link:
            return map(json.loads, link.get(f"{API}/batch/{node}").splitlines())

    def ask_hourly_means(self, link: Link, workload: Workload, where: Threshold | None) -> bytes:
        query = hourly(workload)
        if where:
            query["where"] = f"attr.{where.name} >= {where.least}"
        return link.get(f"{API}/series/site", **query)

    @staticmethod
    def means_in(reply: Any) -> dict[int, float]:
        return {seconds_of(bucket["time"]): bucket["mean"] for bucket in reply["buckets"]}


class ByLineProtocol(Ctxstore):
    """Is loaded with the very bodies that InfluxDB gets."""

    batch_path = "/write?db=site"


@contextlib.contextmanager
def running(
    context: Context, database: str = "SQLite", kind: type[Ctxstore] = Ctxstore
) -> Iterator[Ctxstore]:
    with context.store(database) as store:
        yield kind(store)
