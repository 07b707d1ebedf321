"""A capped store whose clock is frozen until the test moves it, by way of libfaketime."""

import math
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import httpx

from .capped import CappedStore
from .store import Store


def _library() -> str:
    for pattern in ("lib/*/faketime", "lib*/faketime", "local/lib/faketime"):
        for path in Path("/usr").glob(f"{pattern}/libfaketimeMT.so.1"):
            return str(path)
    raise RuntimeError("libfaketime is not installed; scripts/test installs it")


class FrozenClockStore(CappedStore):
    """No timeout of its own can expire, however slow the machine, until the clock is moved.

    The clock starts at `now`, a time in UTC. The store can be started only once.
    """

    def __init__(self, *arguments: Any, now: datetime | None = None, **options: Any) -> None:
        self._library = _library()
        super().__init__(*arguments, **options)
        self._clock = self.folder / "clock"
        self._now = now or datetime.now(UTC)
        self._made = time.monotonic()
        # It runs at first, since the store's metrics calibrate their timer against it.
        self._set("@")

    def wait_ready(self) -> None:
        super().wait_ready()
        self.jump(math.ceil(time.monotonic() - self._made))

    def process_options(self) -> dict[str, Any]:
        faked = {
            "LD_PRELOAD": self._library,
            "FAKETIME_TIMESTAMP_FILE": str(self._clock),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "0",
            "TZ": "UTC",
        }
        return {"env": self.environment() | faked}

    def http(self, account: str | None = "alice") -> httpx.Client:
        # A jump may end an idle connection just as it is used again.
        client = super().http(account)
        client.headers["Connection"] = "close"
        return client

    def jump(self, seconds: int) -> None:
        """Moves the clock by whole seconds."""
        self._now += timedelta(seconds=seconds)
        self._set()

    def advance(self, seconds: int) -> None:
        """Jumps, and waits until the store's timers have noticed."""
        # An event stream serves as a timer: it sends `end` once its duration has passed.
        duration = {"duration": seconds - 0.1}
        with self.http("timekeeper").stream("GET", "/api/v1/events/", params=duration) as stream:
            events = (line for line in stream.iter_lines() if line.startswith("event: "))
            assert next(events, None) == "event: ready", stream
            self.jump(seconds)
            # The store sleeps in real time, unless something wakes it.
            self.status("/healthz")
            assert list(events)[-1] == "event: end"

    def _set(self, mode: str = "") -> None:
        # The store reads the file at any moment, and must not find it half written.
        draft = self._clock.with_suffix(".new")
        draft.write_text(f"{mode}{self._now:%Y-%m-%d %H:%M:%S}\n")
        draft.replace(self._clock)


class ShiftedClockStore(Store):
    """Its calendar clock runs `shift` seconds off, as after a bad time server. Timers run true."""

    def __init__(self, *arguments: Any, shift: int = 0, **options: Any) -> None:
        self._library = _library()
        super().__init__(*arguments, **options)
        self._clock = self.folder / "clock"
        self.shift(shift)

    def process_options(self) -> dict[str, Any]:
        faked = {
            "LD_PRELOAD": self._library,
            "FAKETIME_TIMESTAMP_FILE": str(self._clock),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        }
        return {"env": self.environment() | faked}

    def shift(self, seconds: int) -> None:
        """Sets how far the clock is from the true time."""
        draft = self._clock.with_suffix(".new")
        draft.write_text(f"{seconds:+}\n")
        draft.replace(self._clock)
