"""Calling a producer's read functions while their nodes are wanted."""

import asyncio
import inspect
import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from ._new_item import Content, NewItem, draft, single_request
from ._transport import Transport, log

#: Returns the content, a `NewItem` to add attributes or a location, or None for no reading.
Read = Callable[[], Content | NewItem | Awaitable[Content | NewItem]]


@dataclass(frozen=True, kw_only=True)
class Demand:
    """What the consumers of a node want."""

    node: str
    consumers: int
    #: The shortest interval that a consumer named, in seconds.
    interval: float | None
    #: Whether some consumer named none.
    every_item: bool
    #: A filter that matches all that any of them wants. None is everything.
    where: str | None


class Sampler:
    """Reads one node: at the wanted rate, and at once when asked."""

    def __init__(
        self, transport: Transport, node: str, read: Read, interval: float, min_interval: float
    ) -> None:
        self._transport = transport
        self._node = node
        self._read = read
        self._interval = interval
        self._min_interval = min_interval
        self._period = math.inf
        self._is_asked = False
        self._changed = asyncio.Event()

    def want(self, demand: Demand | None) -> None:
        period = math.inf
        if demand:
            own = self._interval if demand.every_item else math.inf
            period = min(own, demand.interval or math.inf)
            # The first consumer should not wait a whole period.
            self._is_asked |= self._period == math.inf
        self._period = period
        self._changed.set()

    def ask(self) -> None:
        self._is_asked = True
        self._changed.set()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        last = time.monotonic() - self._min_interval
        while True:
            self._changed.clear()
            pause = max(0 if self._is_asked else self._period, self._min_interval)
            left = last + pause - time.monotonic()
            if left <= 0:
                self._is_asked = False
                last = time.monotonic()
                await self._sample()
                continue
            alarm = loop.call_later(min(left, 3600), self._changed.set)
            try:
                await self._changed.wait()
            finally:
                alarm.cancel()

    async def _sample(self) -> None:
        try:
            # A plain function may block on its hardware.
            reading = await asyncio.to_thread(self._read)
            if inspect.isawaitable(reading):
                reading = await reading
            if reading is not None:
                item = reading if isinstance(reading, NewItem) else NewItem(self._node, reading)
                await self._transport.call(single_request(draft(replace(item, node=self._node))))
        except Exception:
            log.exception("no reading of %r was published", self._node)
