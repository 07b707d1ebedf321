"""Finding items and fetching their content."""

import contextlib
import io
import os
import secrets
from collections.abc import AsyncIterator, Iterable, Iterator
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import BinaryIO, Literal

from . import _models as models
from . import _times as times
from . import _wire as wire
from ._errors import StoreError, UnavailableError, from_problem
from ._models import Item, ItemRef, Latest, Lineage
from ._new_item import Cause
from ._transport import Request, Transport, json_request
from ._wire import When

#: How far ahead an item may be dated and still count as current, as in the store.
_AHEAD = timedelta(minutes=5)


class Reading:
    _transport: Transport

    async def search(
        self,
        node: str | None = None,
        *,
        where: str | None = None,
        since: When | None = None,
        until: When | None = None,
        content_type: str | None = None,
        order: Literal["desc", "asc"] = "desc",
        limit: int | None = None,
    ) -> AsyncIterator[Item]:
        """The items of a node, a subtree or all you may read, by `time`, newest first.

        Pages are fetched as you iterate. `where` is a filter, `since` is inclusive and `until`
        exclusive, and `content_type` may be such as `image/*`.
        """
        query = wire.given(where=where, type=content_type, order=order) | times.between(
            since, until
        )
        async for entry in self._transport.pages(wire.path("items", node), "items", limit, **query):
            yield models.item(entry)

    async def get(self, node: str, id: str) -> Item:
        """One item, or `NotFoundError`."""
        for entry in (await self._transport.get(wire.path("items", node), id=id))["items"]:
            return models.item(entry)
        detail = f"{node} has no item {id!r}"
        raise from_problem({"status": 404, "code": "item_not_found", "detail": detail})

    async def latest(self, node: str, *, where: str | None = None) -> Item | None:
        """The newest item of a node or subtree that matches, if there is one.

        An item dated over five minutes ahead is passed over while there is a current one.
        """
        if where is None:
            latest = await self.latest_of(node)
            # A refusal is repeated by the search below, which raises it in full.
            if not latest.refused:
                return max(latest.items.values(), key=_rank, default=None)
        # The latest route would filter each leaf's newest item, and not look further back.
        async for newest in self.search(node, where=where, limit=1):
            if newest.time > (horizon := _horizon(newest)):
                async for current in self.search(node, where=where, until=horizon, limit=1):
                    return current
            return newest
        return None

    async def latest_of(
        self, nodes: str | Iterable[str], *, as_of: When | None = None, where: str | None = None
    ) -> Latest:
        """The newest item, now or as of a time, of each of these nodes and each leaf below them."""
        body = wire.given(nodes=wire.names(nodes), as_of=times.instant(as_of), where=where)
        items: dict[str, Item] = {}
        refused: dict[str, StoreError] = {}
        while body["nodes"]:
            page = await self._transport.call(json_request("POST", "latest", body))
            items |= {entry["node"]: models.item(entry) for entry in page["items"]}
            refused |= {entry["node"]: from_problem(entry) for entry in page["refused"]}
            if not page.get("next"):
                break
            body["cursor"] = page["next"]
        return Latest(items=items, refused=refused)

    async def causes(self, item: Cause, *, depth: int = 1, limit: int | None = None) -> Lineage:
        """What an item was made from, `depth` steps back along `caused_by`."""
        return await self._lineage(item, direction="causes", depth=depth, limit=limit)

    async def effects(self, item: Cause, *, depth: int = 1, limit: int | None = None) -> Lineage:
        """What was made from an item, `depth` steps on."""
        return await self._lineage(item, direction="effects", depth=depth, limit=limit)

    async def content(self, item: Cause | str) -> bytes:
        """The bytes of an item, or of the newest item of the node with this name."""
        buffer = io.BytesIO()
        await self._copy(*_content_address(item), buffer)
        return buffer.getvalue()

    async def download(self, item: Cause | str, path: str | os.PathLike[str]) -> None:
        """Like `content`, but into a file, in bounded memory. The file appears once it is whole."""
        with _replacing(Path(path)) as file:
            await self._copy(*_content_address(item), file)

    async def export(
        self,
        node: str | None,
        path: str | os.PathLike[str],
        *,
        where: str | None = None,
        since: When | None = None,
        until: When | None = None,
    ) -> None:
        """Writes a node or subtree to a file as NDJSON, oldest first, with all content."""
        query = wire.query(where=where, **times.between(since, until))
        with _replacing(Path(path)) as file:
            await self._copy(wire.path("batch", node), query, file)

    async def _lineage(self, item: Cause, **query: object) -> Lineage:
        reply = await self._transport.get(wire.path("causes", item.node), id=item.id, **query)
        missing = tuple(wire.build(ItemRef, entry) for entry in reply["missing"])
        return wire.build(
            Lineage, reply, items=tuple(map(models.item, reply["items"])), missing=missing
        )

    async def _copy(self, path: str, query: wire.Query, file: BinaryIO) -> None:
        """Continues where a broken connection left off, unless the content has changed."""
        version: str | None = None

        async def attempt() -> None:
            nonlocal version
            headers = {"Accept-Encoding": "identity"}
            if version and file.tell():
                # From the last byte held, since a range may not begin at the very end.
                file.seek(-1, os.SEEK_CUR)
                headers |= {"Range": f"bytes={file.tell()}-", "If-Range": version}
            async with self._transport.open(Request("GET", path, query, headers=headers)) as reply:
                if reply.status_code != 206:
                    file.seek(0)
                file.truncate()
                version = reply.headers.get("ETag")
                async for chunk in reply.aiter_bytes():
                    file.write(chunk)

        while True:
            held = file.tell()
            try:
                return await self._transport.retry(attempt)
            except UnavailableError:
                # A slow link that keeps breaking is not given up while it gets somewhere.
                if not version or file.tell() <= held:
                    raise


def _horizon(item: Item) -> datetime:
    # This machine's clock may be the one that is behind.
    return max(datetime.now(timezone.utc), item.published) + _AHEAD


def _rank(item: Item) -> tuple[bool, datetime, datetime]:
    return item.time <= _horizon(item), item.time, item.published


def _content_address(item: Cause | str) -> tuple[str, wire.Query]:
    node, id = (item, None) if isinstance(item, str) else (item.node, item.id)
    return wire.path("content", node), wire.query(id=id)


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}.part")
    try:
        with partial.open("xb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
