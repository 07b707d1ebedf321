"""Adding and removing items."""

import asyncio
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from . import _models as models
from . import _times as times
from . import _wire as wire
from ._models import Erasure, RangeDeleted, Receipt
from ._new_item import Draft, NewItem, Publisher, batch_request, draft, single_request
from ._outbox import AsyncOutbox, Rejected
from ._outbox_file import OutboxFile
from ._transport import Request, Transport
from ._wire import When


class Publishing(Publisher[Receipt]):
    _transport: Transport

    async def _submit(self, item: Draft) -> Receipt:
        return (await self._receipts(single_request(item)))[0]

    async def publish_many(self, items: Iterable[NewItem]) -> list[Receipt]:
        """Publishes up to 10,000 items in one commit, to any nodes: all of them or none."""
        drafts = [draft(item).loaded() for item in items]
        return await self._receipts(batch_request(drafts)) if drafts else []

    async def publish_batch(
        self, data: bytes | os.PathLike[str], node: str | None = None, *, if_absent: bool = False
    ) -> list[Receipt]:
        """Publishes ready-made NDJSON, such as an `export`, or a SenML pack: all of it or none.

        Its records need not have ids, so it is not sent again once it may have arrived.
        """
        body = Path(data) if isinstance(data, os.PathLike) else data
        path = wire.path("batch", node)
        query = wire.query(if_absent=if_absent)
        return await self._receipts(Request("POST", path, query, body, repeatable=False))

    async def outbox(
        self,
        path: str | os.PathLike[str],
        *,
        max_bytes: int = 1 << 30,
        on_rejected: Callable[[Rejected], object] | None = None,
    ) -> AsyncOutbox:
        """Opens or creates an outbox, and starts sending what it holds. Needs no connection.

        Args:
            path: Its file, which one producer can have open at a time.
            max_bytes: How much it may hold. Beyond that, `publish` raises `OutboxError`.
            on_rejected: Called with each item that the store refuses.
        """
        file = await asyncio.to_thread(OutboxFile, Path(path).absolute(), max_bytes)
        return AsyncOutbox(self._transport, file, on_rejected)

    async def retract(
        self, node: str, ids: str | Iterable[str], *, erase: bool = False
    ) -> Erasure | None:
        """Removes one item or several. `erase` is as in `delete_node`."""
        if id_list := wire.names(ids):
            return await self._remove(node, erase, id=id_list)
        return Erasure(copies=(), warnings=()) if erase else None

    async def purge(self, node: str, *, erase: bool = False) -> Erasure | None:
        """Removes all items of a node. `erase` is as in `delete_node`."""
        return await self._remove(node, erase, all=True)

    async def delete_range(
        self,
        node: str,
        *,
        since: When | None = None,
        until: When | None = None,
        where: str | None = None,
        dry_run: bool = False,
        erase: bool = False,
    ) -> RangeDeleted:
        """Deletes the items of a leaf or subtree from `since`, before `until`, that match `where`.

        A dry run only counts. `erase` is as in `delete_node`. The call waits beyond `timeout`.
        """
        which = wire.given(where=where, **times.between(since, until))
        if not which:
            raise ValueError("give since, until or where; purge removes all items")
        reply = await self._transport.delete_patiently(
            wire.path("items", node), dry_run=dry_run or None, erase=erase or None, **which
        )
        return models.range_deleted(reply)

    async def _remove(self, node: str, erase: bool, **which: object) -> Erasure | None:
        path = wire.path("items", node)
        if erase:
            return models.erasure(await self._transport.erase(path, **which))
        await self._transport.delete(path, **which)
        return None

    async def _receipts(self, request: Request) -> list[Receipt]:
        reply = await self._transport.call(request)
        return [models.receipt(each) for each in reply.get("receipts", [reply])]
