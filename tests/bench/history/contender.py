"""What the comparison asks of a store, and the way in which all are loaded and timed."""

import contextlib
import http.client
import json
import math
import statistics
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlencode

from tests.harness.process import LOOPBACK

from .readings import Reading, Threshold, Workload

BATCH = 5000
CONNECTIONS = 2
REPLY_SECONDS = 300

T = TypeVar("T")


class WrongAnswer(Exception):
    pass


def expect(what: str, found: object, right: object) -> None:
    if found != right:
        raise WrongAnswer(f"{what}: got {str(found)[:300]}, not {str(right)[:300]}")


def expect_means(what: str, found: Mapping[int, float], right: Mapping[int, float]) -> None:
    expect(f"{what}, buckets that only one side has", sorted(found.keys() ^ right.keys()), [])
    for start, mean in right.items():
        if not math.isclose(found[start], mean, rel_tol=1e-8, abs_tol=1e-8):
            raise WrongAnswer(f"{what}: the mean at {start} is {found[start]}, not {mean}")


class Link:
    """One HTTP connection to a port on loopback. It costs less time than a full client."""

    def __init__(self, port: int, headers: Mapping[str, str] | None = None) -> None:
        self._connection = http.client.HTTPConnection(LOOPBACK, port, timeout=REPLY_SECONDS)
        self._headers = dict(headers or {})

    def send(self, method: str, path: str, body: bytes | None = None, **query: object) -> bytes:
        target = f"{path}?{urlencode(query)}" if query else path
        self._connection.request(method, target, body, self._headers)
        reply = self._connection.getresponse()
        text = reply.read()
        if reply.status >= 300:
            raise RuntimeError(f"{method} {target} gave {reply.status}: {text[:500]!r}")
        return text

    def get(self, path: str, **query: object) -> bytes:
        return self.send("GET", path, None, **query)

    def json(self, path: str, **query: object) -> Any:
        return json.loads(self.get(path, **query))

    def __enter__(self) -> "Link":
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()


class Contender(ABC):
    """A running, empty store."""

    #: Where batches are posted.
    batch_path: str

    @abstractmethod
    def link(self) -> Link: ...

    @staticmethod
    @abstractmethod
    def encode(readings: Sequence[Reading]) -> bytes: ...

    @abstractmethod
    def compact(self) -> None:
        """Returns once the store has made its files as small as it will."""

    @abstractmethod
    def bytes_on_disk(self) -> int: ...

    @abstractmethod
    def ask_hourly_means(
        self, link: Link, workload: Workload, where: Threshold | None
    ) -> bytes: ...

    @staticmethod
    @abstractmethod
    def means_in(reply: Any) -> dict[int, float]:
        """The means by the start of their bucket."""

    def load(
        self, bodies: Iterable[bytes], on_reply: Callable[[bytes], None] | None = None
    ) -> float:
        """Posts all batches, and returns how many seconds that took."""
        waiting, turn, failed = iter(bodies), threading.Lock(), threading.Event()

        def next_body() -> bytes | None:
            with turn:
                return None if failed.is_set() else next(waiting, None)

        def post_all(link: Link) -> None:
            while body := next_body():
                reply = link.send("POST", self.batch_path, body)
                if on_reply:
                    on_reply(reply)

        with contextlib.ExitStack() as exits, ThreadPoolExecutor(CONNECTIONS) as pool:
            links = [exits.enter_context(self.link()) for _ in range(CONNECTIONS)]
            began = time.perf_counter()
            try:
                list(pool.map(post_all, links))
            finally:
                failed.set()
            return time.perf_counter() - began

    def time_hourly_means(self, workload: Workload, where: Threshold | None = None) -> float:
        """Milliseconds. Every mean of every reply is checked."""
        right = workload.hourly_means(where)
        what = f"{type(self).__name__}, hourly means of {workload.title}"
        with self.link() as link:
            return median_milliseconds(
                range(9),
                lambda _: self.ask_hourly_means(link, workload, where),
                lambda _, reply: expect_means(what, self.means_in(reply), right),
            )


def batches(items: Sequence[T]) -> Iterator[Sequence[T]]:
    return (items[first : first + BATCH] for first in range(0, len(items), BATCH))


def median_milliseconds(
    cases: Iterable[T], ask: Callable[[T], bytes], check: Callable[[T, Any], None]
) -> float:
    """Times one request for each case. Its JSON is parsed and checked after the clock stops."""
    seconds = []
    for case in cases:
        began = time.perf_counter()
        reply = ask(case)
        seconds.append(time.perf_counter() - began)
        check(case, json.loads(reply))
    return 1000 * statistics.median(seconds)


def bytes_in(paths: Iterable[Path]) -> int:
    """The holes of sparse files, which InfluxDB makes, do not count."""
    total = 0
    for path in paths:
        # A store that is merging deletes files.
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            total += min(status.st_size, 512 * status.st_blocks) if path.is_file() else 0
    return total
