"""Publishing through a queue on disk."""

import asyncio
import contextlib
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from . import _wire as wire
from ._errors import Error, StoreError, from_problem
from ._models import ItemRef
from ._new_item import Draft, Publisher, batch_request, single_request
from ._outbox_file import OutboxFile, Row
from ._transport import Backoff, RetryableError, Transport, end, log

_BATCH_ITEMS = 100
_BATCH_BYTES = 512 * 1024


@dataclass(frozen=True, kw_only=True)
class Rejected:
    """An item that the store refused. The outbox keeps it until you retry or discard it."""

    node: str
    id: str
    #: When it was observed, unless its id says that.
    time: datetime | None
    content: bytes | None
    content_type: str | None
    attributes: Mapping[str, Any] | None
    location: Mapping[str, Any] | None
    error: StoreError


def _rejected(row: Row, error: StoreError | None) -> Rejected:
    return wire.build(Rejected, row.draft.fields, "time", content=row.draft.content, error=error)


def _blames_item(error: StoreError) -> bool:
    """A bad token, a fault of the store or a stray proxy would fail every item alike."""
    return error.status == 413 or (bool(error.code) and error.status != 401 and error.status < 500)


class AsyncOutbox(Publisher[ItemRef]):
    """What `outbox` returns. `publish` writes to the file, and a background task sends in order."""

    def __init__(
        self,
        transport: Transport,
        file: OutboxFile,
        on_rejected: Callable[[Rejected], object] | None,
    ) -> None:
        self._transport = transport
        self._file = file
        self._on_rejected = on_rejected
        self._error: Error | None = None
        self._work = asyncio.Event()
        self._drained = asyncio.Event()
        self._in_order = asyncio.Lock()
        # After a failure or a restart, this many items go one by one. That finds a refused item.
        # And a repeated batch could put items that a capped node has dropped after newer ones.
        self._singles = min(file.waiting, _BATCH_ITEMS)
        self._sender = asyncio.create_task(self._keep_sending())
        transport.closers.append(self.close)

    @property
    def pending(self) -> int:
        """How many items wait to be sent."""
        return self._file.waiting

    @property
    def error(self) -> Error | None:
        """What holds the queue up, such as an unreachable store or a revoked token."""
        return self._error

    async def flush(self, timeout: float | None = None) -> bool:
        """Waits until every item is sent or rejected. False if `timeout` seconds pass first."""

        async def drained() -> None:
            while self.pending and not self._sender.done():
                self._drained.clear()
                await self._drained.wait()

        with contextlib.suppress(asyncio.TimeoutError):
            await asyncio.wait_for(drained(), timeout)
        return not self.pending

    async def rejected(self) -> list[Rejected]:
        """The items that the store refused, oldest first, each with its reason."""
        return [_rejected(row, row.refusal) for row in await asyncio.to_thread(self._file.rejected)]

    async def retry_rejected(self) -> int:
        """Puts the rejected items at the end of the queue, and returns how many."""
        try:
            return await asyncio.to_thread(self._file.clear_rejected, requeue=True)
        finally:
            self._work.set()

    async def discard_rejected(self) -> int:
        """Deletes the rejected items, and returns how many."""
        return await asyncio.to_thread(self._file.clear_rejected, requeue=False)

    async def close(self, timeout: float = 5) -> None:
        """Sends for up to `timeout` seconds more. What is left stays in the file for next time."""
        if self.close not in self._transport.closers:
            return
        self._transport.closers.remove(self.close)
        try:
            if not await self.flush(timeout):
                log.warning(
                    "%d items stay in the outbox: %s", self.pending, self._error or "no time"
                )
        finally:
            await end(self._sender)
            self._drained.set()
            await asyncio.to_thread(self._file.close)

    async def __aenter__(self) -> "AsyncOutbox":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _submit(self, item: Draft) -> ItemRef:
        async def add() -> None:
            async with self._in_order:
                await asyncio.to_thread(self._file.add, item)
            self._work.set()

        # The write goes on in its thread if the caller is cancelled, so the sender must hear of it.
        await asyncio.shield(add())
        return ItemRef(item.fields["node"], item.fields["id"])

    async def _keep_sending(self) -> None:
        backoff = Backoff()
        while True:
            self._work.clear()
            if not self.pending:
                self._drained.set()
                await self._work.wait()
                continue
            try:
                await self._send_oldest()
                self._error = None
                backoff = Backoff()
            except Error as error:
                if str(error) != str(self._error):
                    log.warning("%d items wait in the outbox: %s", self.pending, error)
                self._error = error
                await asyncio.sleep(backoff.next())

    async def _send_oldest(self) -> None:
        most = 1 if self._singles else _BATCH_ITEMS
        rows = await asyncio.to_thread(self._file.oldest, most, _BATCH_BYTES)
        rows = list(itertools.takewhile(lambda row: not row.draft.require, rows)) or rows[:1]
        try:
            await self._send([row.draft for row in rows])
        except Error as error:
            self._singles = max(self._singles, len(rows))
            if not (isinstance(error, StoreError) and _blames_item(error)):
                raise
            if len(rows) > 1:
                return
            await asyncio.to_thread(self._file.set_aside, rows[0].number, error)
            item = _rejected(rows[0], error)
            log.error("the store refused the item %r of %r: %s", item.id, item.node, error)
            self._transport.notify(self._on_rejected, item)
        else:
            await asyncio.to_thread(self._file.remove_through, rows[-1].number)
        self._singles = max(self._singles - 1, 0)

    async def _send(self, drafts: list[Draft]) -> None:
        async def attempt() -> None:
            request = single_request(drafts[0]) if len(drafts) == 1 else batch_request(drafts)
            reply = await self._transport.attempt(request)
            if "seq" not in reply and "receipts" not in reply:
                raise RetryableError("the reply is not a receipt")

        try:
            await self._transport.retry(attempt, retry_for=0)
        except (ValueError, TypeError) as error:
            raise from_problem({"status": 400, "code": "invalid", "detail": str(error)}) from error
