"""What the sections share: the sizes of the run, stores, and what a store consumes."""

import contextlib
import re
import sqlite3
import statistics
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from tests.harness import Postgres, Store
from tests.harness.servers import XmppServer

from .history.readings import Log

DATABASES = ("SQLite", "Postgres")


@dataclass
class Context:
    #: Tiny sizes, which show that the benchmark works and nothing about speed.
    smoke: bool
    ten_million: bool
    databases: list[str]
    servers: list[str]
    #: The length of one measurement, and how many give a median.
    seconds: float
    repeats: int
    #: The share of the full sizes that is measured.
    fraction: float = 1
    #: Readings to use in place of simulated ones.
    log: Log | None = None
    #: An earlier executable to compare with.
    baseline: Path | None = None
    exits: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    _postgres: Postgres | None = None

    def size(self, full: int) -> int:
        return max(2, full // 200 if self.smoke else round(full * self.fraction))

    @property
    def rounds(self) -> int:
        """A throughput is taken more often than other figures, and for half as long."""
        return 1 if self.smoke else 3 * self.repeats

    @property
    def round_seconds(self) -> float:
        return self.seconds / 2

    def median(self, measure: Callable[[], float]) -> float:
        return statistics.median(measure() for _ in range(self.repeats))

    @property
    def postgres(self) -> Postgres:
        if self._postgres is None:
            self._postgres = self.exits.enter_context(Postgres())
        return self._postgres

    @contextlib.contextmanager
    def store(self, database: str, server: XmppServer | None = None) -> Iterator[Store]:
        url = self.postgres.create_database() if database == "Postgres" else None
        with Store(server, url) as store:
            yield store
        if url:
            # Its vacuuming would otherwise slow the next measurement.
            self.postgres.sql(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")

    def bytes_on_disk(self, store: Store) -> int:
        """Tables and indexes, without the write-ahead log, whose size is bounded."""
        if not store.database.startswith("sqlite://"):
            query = "SELECT pg_database_size(current_database())"
            return int(self.postgres.sql(query, store.database))
        uri = f"file:{store.database.removeprefix('sqlite://')}?mode=ro"
        with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
            query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            return int(database.execute(query).fetchone()[0])


def resident_megabytes(store: Store, kind: str = "VmRSS") -> float:
    """The store's resident memory; with "VmHWM", its peak so far."""
    status = Path(f"/proc/{store.process.pid}/status").read_text()
    return int(re.findall(rf"{kind}:\s*(\d+)", status)[0]) * 1024 / 1e6


@contextlib.contextmanager
def memory_over_time(store: Store, every: float) -> Iterator[list[float]]:
    samples: list[float] = []
    done = threading.Event()

    def sample() -> None:
        while not done.wait(every):
            samples.append(resident_megabytes(store))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield samples
    finally:
        done.set()
        sampler.join()


def note(text: str) -> None:
    print(f"  {text}", file=sys.stderr, flush=True)
