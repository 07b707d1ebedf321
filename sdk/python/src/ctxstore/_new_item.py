"""An item to publish, and the requests that carry it."""

import base64
import contextlib
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Generic, TypeVar
from urllib.parse import urlencode

from . import _producer as producer
from . import _wire as wire
from ._models import Item, ItemRef, Receipt
from ._transport import Request
from ._wire import Json, Value

R = TypeVar("R")

#: Text and bytes go as they are, a path as its file's bytes, and anything else as JSON.
Content = str | bytes | float | bool | Mapping[str, Any] | Sequence[Any] | os.PathLike[str] | None
#: Anything that names an item.
Cause = Item | ItemRef | Receipt

_NDJSON = "application/x-ndjson"
# Proxies commonly refuse request lines over 8 KiB.
_LONGEST_QUERY = 4096


@dataclass(frozen=True)
class NewItem:
    """An item for `publish_many`. The fields are the arguments of `publish`."""

    node: str
    content: Content = None
    _: KW_ONLY
    content_type: str | None = None
    attributes: Mapping[str, Value] | None = None
    location: Mapping[str, str | float] | None = None
    time: datetime | None = None
    expires: datetime | timedelta | None = None
    caused_by: Cause | Sequence[Cause] = ()
    id: str | None = None
    if_absent: bool = False


@dataclass(frozen=True)
class Draft:
    """An item whose id and times are fixed, so that every attempt sends the same."""

    #: As in a line of a batch, without the content.
    fields: Json
    content: bytes | Path | None
    #: Settings that the node must have. A batch cannot carry them.
    require: Json

    def loaded(self) -> "Draft":
        """With a file's bytes in place of its path."""
        if isinstance(self.content, Path):
            return replace(self, content=self.content.read_bytes())
        return self


def _encode(content: Content) -> tuple[bytes | Path | None, str | None]:
    """The content and its label. Without a label it has the node's type, or the apparent one."""
    if content is None:
        return None, None
    if isinstance(content, os.PathLike):
        return Path(content), None
    if isinstance(content, bytes | bytearray | memoryview):
        return bytes(content), None if content else "application/octet-stream"
    if isinstance(content, str):
        return content.encode(), None if content else "text/plain"
    encoded = wire.to_json(content)
    return encoded.encode(), "application/json" if encoded[0] in '{["' else None


def _is_timestamp(id: str | None) -> bool:
    with contextlib.suppress(ValueError):
        return wire.parse_time(id or "").tzinfo is not None
    return False


def draft(item: NewItem, require: Mapping[str, object] | None = None) -> Draft:
    if not item.node:
        raise ValueError("a node's name cannot be empty")
    now, own_id = producer.stamp()
    content, label = _encode(item.content)
    causes = item.caused_by if isinstance(item.caused_by, Sequence) else [item.caused_by]
    fields = wire.given(
        node=item.node,
        id=own_id if item.id is None else item.id,
        if_absent=item.if_absent or item.id is None,
        time=item.time or (None if _is_timestamp(item.id) else now),
        expires=now + item.expires if isinstance(item.expires, timedelta) else item.expires,
        content_type=item.content_type or label,
        attributes=item.attributes and wire.given(**item.attributes),
        location=item.location and wire.given(**item.location),
        caused_by=[{"node": cause.node, "id": cause.id} for cause in causes] or None,
    )
    return Draft(fields, content, dict(require or {}))


def single_request(item: Draft) -> Request:
    fields = dict(item.fields)
    path = wire.path("items", fields.pop("node"))
    label = fields.pop("content_type", None)
    query = [(f"attr.{k}", wire.to_json(v)) for k, v in fields.pop("attributes", {}).items()]
    query += [(f"location.{k}", wire.text(v)) for k, v in fields.pop("location", {}).items()]
    query += [(f"require.{k}", wire.to_json(v)) for k, v in item.require.items()]
    query += wire.query(**fields)
    if len(urlencode(query)) > _LONGEST_QUERY and not item.require:
        return batch_request([item.loaded()])
    headers = {"Content-Type": label} if label else {}
    return Request("POST", path, query, body=item.content, headers=headers)


def batch_request(items: Sequence[Draft]) -> Request:
    """Takes drafts that are `loaded`."""

    def line(item: Draft) -> str:
        encoded = base64.b64encode(item.content) if isinstance(item.content, bytes) else None
        content = {} if encoded is None else {"content_base64": encoded.decode()}
        return wire.to_json(item.fields | content) + "\n"

    body = "".join(map(line, items)).encode()
    return Request("POST", "batch", body=body, headers={"Content-Type": _NDJSON})


class Publisher(ABC, Generic[R]):
    """Gives the client and the outbox one `publish`."""

    @abstractmethod
    async def _submit(self, item: Draft) -> R: ...

    async def publish(
        self,
        node: str,
        content: Content = None,
        *,
        content_type: str | None = None,
        attributes: Mapping[str, Value] | None = None,
        location: Mapping[str, str | float] | None = None,
        time: datetime | None = None,
        expires: datetime | timedelta | None = None,
        caused_by: Cause | Sequence[Cause] = (),
        id: str | None = None,
        if_absent: bool = False,
        require: Mapping[str, object] | None = None,
    ) -> R:
        """Publishes an item, and returns once it is on disk. A missing node is created.

        Args:
            node: The node's name, such as `home/kitchen/temperature`.
            content: A number, text, bytes, a dict or list (as JSON), or the `Path` of a file.
            content_type: Default: JSON for a dict or list, else the node's type, or on a new
                node the one that the bytes suggest.
            attributes: Values to search and filter by.
            location: XEP-0080 fields, such as `lat`, `lon` and `room`.
            time: When it was observed. Default: now, by this machine's clock.
            expires: When the store stops serving it, or how long from now.
            caused_by: The item or items that it was made from.
            id: Replaces the item with this id. Default: a new one, which makes retries safe.
            if_absent: Leaves an existing item with this `id` alone.
            require: Settings that the node must have. A missing node is created with them.
        """
        item = NewItem(
            node,
            content,
            content_type=content_type,
            attributes=attributes,
            location=location,
            time=time,
            expires=expires,
            caused_by=caused_by,
            id=id,
            if_absent=if_absent,
        )
        return await self._submit(draft(item, require))
