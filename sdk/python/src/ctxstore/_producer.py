"""The times and ids that this process gives its items.

An id is a timestamp that rises strictly, and a random suffix that keeps apart producers whose
clocks agree. The suffix is the same in all ids of a process, so the store keeps it only once.
"""

import os
import secrets
import threading
from datetime import datetime, timedelta, timezone

from . import _wire as wire

_TICK = timedelta(microseconds=1)


def _wall_clock() -> datetime:
    return datetime.now(timezone.utc)


class _Producer:
    def __init__(self) -> None:
        self._time = self._id_time = datetime.min.replace(tzinfo=timezone.utc)
        self.become_another()

    def become_another(self) -> None:
        """A forked child needs its own suffix, and a lock that no vanished thread holds."""
        self._lock = threading.Lock()
        self._suffix = secrets.token_hex(8)

    def stamp(self) -> tuple[datetime, str]:
        """The time of an item that is made now, and a new id."""
        with self._lock:
            now = _wall_clock()
            # Quick publishes keep their order. A longer step back is a correction of the clock,
            # which the time follows and the id does not.
            if timedelta(0) <= self._time - now < timedelta(seconds=1):
                now = self._time + _TICK
            self._time = now
            self._id_time = max(now, self._id_time + _TICK)
            return now, f"{wire.time_text(self._id_time)}~{self._suffix}"


_producer = _Producer()
stamp = _producer.stamp

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_producer.become_another)
