"""Items and events as they happen."""

import asyncio
import contextlib
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from datetime import datetime

from . import _wire as wire
from ._errors import Error, from_problem
from ._events import Bundle, Event, Gap, Message
from ._link import Link
from ._models import Item
from ._transport import Backoff, Request, Transport, end, json_request, log
from ._wire import Json


class AsyncStream:
    """What `subscribe` returns. Iterate over it for items, or over `events()` for everything.

    An item counts as handled once you ask for the next, or call `acknowledge`. One consumer may
    read a stream at a time.
    """

    # The network is read only while the consumer waits, when all that it was given is handled.
    # So the cursor that resumes the stream, which also acknowledges, is never ahead of it.

    def __init__(
        self,
        transport: Transport,
        node: str | None,
        options: Json,
        *,
        cursor: str | None,
        duration: float | None,
        silence: float,
        on_gap: Callable[[Gap], object] | None,
    ) -> None:
        self._transport = transport
        self._path = wire.path("events", node)
        self._options = options
        self._ends = None if duration is None else time.monotonic() + duration
        self._on_gap = on_gap
        self._link = Link(transport, self._request, silence)
        self._given = self._handled = self._acknowledged = cursor
        self._newest: dict[str, tuple[int, datetime]] = {}
        self._messages: deque[Message] = deque()
        self._unbundled: deque[Item] = deque()
        self._reading: asyncio.Task[list[Message]] | None = None
        self._acknowledging: asyncio.Task[None] | None = None
        self._closed = False

    @property
    def cursor(self) -> str | None:
        """The place after the item given last. `subscribe(cursor=...)` continues from it."""
        return self._given

    @property
    def connected(self) -> bool:
        """False while the stream is reconnecting, and once it is closed."""
        return self._link.connected

    async def receive(self, timeout: float | None = None) -> Event | None:
        """The next event of any kind, or None if the stream has ended.

        Raises `TimeoutError` after `timeout` seconds. Neither that nor cancelling loses anything.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        while not self._closed:
            self._mark_handled()
            if not self._messages:
                await self._fill(deadline)
                continue
            message = self._messages.popleft()
            self._given = message.cursor or self._given
            if message.kind == "end":
                await self._end(message)
            elif (event := message.event()) and self._is_news(event):
                return event
        return None

    async def events(self) -> AsyncIterator[Event]:
        """Events of every kind, items among them."""
        while event := await self.receive():
            yield event

    async def acknowledge(self) -> None:
        """Declares the item given last handled, and waits until the store has noted that."""
        if self._options.get("durable") is None:
            raise ValueError("only a durable subscription can be acknowledged")
        self._handled = self._given
        await self._send_acknowledgement()

    async def close(self) -> None:
        """Ends the stream. A durable subscription stays, and repeats an item not yet handled."""
        if self._closed:
            return
        self._closed = True
        with contextlib.suppress(ValueError):
            self._transport.closers.remove(self.close)
        await end(self._reading)
        await end(self._acknowledging)
        await self._link.close()
        if self._owes_acknowledgement():
            try:
                await self._send_acknowledgement(retry_for=0)
            except Error as error:
                log.warning("the last items were not acknowledged, and will come again: %s", error)

    def __aiter__(self) -> "AsyncStream":
        return self

    async def __anext__(self) -> Item:
        while not self._unbundled:
            match await self.receive():
                case None:
                    raise StopAsyncIteration
                case Item() as item:
                    return item
                case Bundle(items=items):
                    self._unbundled.extend(items)
                case Gap(node=node) if not self._on_gap:
                    log.warning("retention removed items of %r before they were delivered", node)
        return self._unbundled.popleft()

    async def __aenter__(self) -> "AsyncStream":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _open(self) -> "AsyncStream":
        self._messages.extend(await self._link.open())
        self._given = self._handled = self._acknowledged = self._messages[0].cursor
        self._transport.closers.append(self.close)
        return self

    def _request(self) -> Request:
        left = None if self._ends is None else round(max(self._ends - time.monotonic(), 0.01), 3)
        headers = {"Last-Event-ID": self._handled} if self._handled else {}
        return Request(
            "GET", self._path, wire.query(duration=left, **self._options), headers=headers
        )

    async def _fill(self, deadline: float | None) -> None:
        # In a task, which outlives a consumer that stops waiting.
        reading = self._reading = self._reading or asyncio.create_task(self._link.read())
        left = None if deadline is None else max(deadline - time.monotonic(), 0)
        await asyncio.wait([reading], timeout=left)
        if self._closed or reading is not self._reading:
            return
        if not reading.done():
            raise TimeoutError("no event came in time")
        self._reading = None
        try:
            self._messages.extend(reading.result())
        except Error:
            await self.close()
            raise

    async def _end(self, message: Message) -> None:
        is_due = self._ends is not None and time.monotonic() > self._ends - 1
        await self.close()
        if not is_due:
            # Taking the durable name back would start a tug of war.
            raise from_problem({"status": 409, "code": "conflict", **message.data})

    def _is_news(self, event: Event) -> bool:
        if isinstance(event, Gap):
            self._transport.notify(self._on_gap, event)
        if not isinstance(event, Item):
            return True
        # A node that was made anew numbers its items from 1 again, but they are younger.
        seen = self._newest.get(event.node)
        if seen and event.seq <= seen[0] and event.published <= seen[1]:
            return False
        self._newest[event.node] = (event.seq, event.published)
        return True

    def _owes_acknowledgement(self) -> bool:
        return self._options.get("durable") is not None and self._handled != self._acknowledged

    def _mark_handled(self) -> None:
        self._handled = self._given
        if self._owes_acknowledgement() and (not self._acknowledging or self._acknowledging.done()):
            self._acknowledging = asyncio.create_task(self._keep_acknowledging())

    async def _keep_acknowledging(self) -> None:
        # The store sends only so far ahead, so giving up would stall the stream. A refusal that
        # lasts also ends the stream, and with it this task.
        backoff = Backoff()
        while self._owes_acknowledgement():
            try:
                await self._send_acknowledgement(retry_for=math.inf)
            except Error as error:
                log.debug("an acknowledgement was refused: %s", error)
                await asyncio.sleep(backoff.next())

    async def _send_acknowledgement(self, retry_for: float | None = None) -> None:
        cursor = self._handled
        body = {"durable": self._options["durable"], "cursor": cursor}
        await self._transport.call(
            json_request("POST", "acknowledgements", body), retry_for=retry_for
        )
        self._acknowledged = cursor
