"""Creating, finding and changing nodes."""

from collections.abc import AsyncIterator, Mapping
from dataclasses import replace
from typing import Any, Literal

from . import _models as models
from . import _times as times
from . import _wire as wire
from ._models import Erasure, Node
from ._transport import Transport, json_request

Kind = Literal["collection", "plain", "typed"]


def _settings(given: Mapping[str, object]) -> dict[str, object]:
    spans = ("keep", "keep_raw", "summary_step")
    return {
        name: times.span(value) if name in spans and isinstance(value, str) else value
        for name, value in given.items()
    }


class Nodes:
    _transport: Transport

    async def create_node(
        self,
        /,
        name: str | None,
        content_type: str | None = None,
        *,
        kind: Kind | None = None,
        exist_ok: bool = True,
        **settings: object,
    ) -> Node:
        """Creates a node and its missing ancestors, or gives an existing one these settings.

        Args:
            name: None lets the store choose.
            content_type: Makes a typed node.
            kind: Default: `typed` with a content type, else `plain`.
            exist_ok: If false, an existing node is a `ConflictError`.
            settings: Such as `title`, `attributes`, `private`, `access_model`, `max_items`,
                `item_expire`, `expect_every` or `parent`. `keep`, `keep_raw` and `summary_step`
                take seconds, a timedelta or text such as `30d`, and the first two `forever`.
        """
        body = wire.given(content_type=content_type, kind=kind) | _settings(settings)
        if name is None:
            request = json_request("POST", "nodes", body, repeatable=False)
        else:
            request = json_request("PUT", wire.path("nodes", name), body, repeatable=exist_ok)
            request = replace(request, query=wire.query(if_absent=not exist_ok))
        return models.node(await self._transport.call(request))

    async def node(self, name: str) -> Node:
        """One node, or `NotFoundError`."""
        return models.node(await self._transport.get(wire.path("nodes", name)))

    async def nodes(
        self,
        under: str | None = None,
        *,
        depth: int | None = None,
        prefix: str | None = None,
        kind: Kind | None = None,
        content_type: str | None = None,
        where: str | None = None,
        latest: bool = False,
        limit: int | None = None,
    ) -> AsyncIterator[Node]:
        """The nodes below a collection, or all, by name. Pages are fetched as you iterate.

        `where` is a filter over node attributes, and `latest` adds each node's newest item.
        """
        query = wire.given(under=under, depth=depth, prefix=prefix, kind=kind, type=content_type)
        pages = self._transport.pages("nodes", "nodes", limit, where=where, latest=latest, **query)
        async for entry in pages:
            yield models.node(entry)

    async def configure_node(
        self, /, name: str, *, dry_run: bool = False, **settings: object
    ) -> Node:
        """Changes the given settings. None resets one.

        A dry run changes nothing: it gives the node as it is, with the `removed_items`, `warnings`
        and `grants` that the change would have.
        """
        request = json_request("PATCH", wire.path("nodes", name), _settings(settings))
        request = replace(request, query=wire.query(dry_run=dry_run or None))
        return models.node(await self._transport.call(request))

    async def rename(self, name: str, new_name: str, *, dry_run: bool = False) -> Node:
        """Renames a node and those named below it. History, access and subscriptions follow.

        What is published to the old name reaches the node, until someone creates that name.
        """
        # A second attempt would not find the old name.
        path = wire.path("nodes", name)
        request = json_request("PATCH", path, {"name": new_name}, repeatable=dry_run)
        request = replace(request, query=wire.query(dry_run=dry_run or None))
        return models.node(await self._transport.call(request))

    async def delete_node(
        self,
        name: str,
        *,
        recursive: bool = False,
        redirect: str | None = None,
        erase: bool = False,
    ) -> Erasure | None:
        """Deletes a node with its items, and if `recursive` a collection's descendants too.

        With `erase` it returns an `Erasure` once the bytes have left the database's files, which
        can take minutes.
        """
        path = wire.path("nodes", name)
        query = wire.given(recursive=recursive, redirect=redirect)
        if erase:
            return models.erasure(await self._transport.erase(path, **query))
        await self._transport.delete(path, **query)
        return None

    async def defaults(self) -> Mapping[str, Any]:
        """The default settings of a `node`, and the default options of a `subscription`."""
        return await self._transport.get("defaults")
