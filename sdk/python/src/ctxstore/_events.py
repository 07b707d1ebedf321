"""What a stream yields besides items, and the reading of server-sent events."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

from . import _models as models
from ._models import Item, Participant
from ._wire import Json, build


@dataclass(frozen=True, kw_only=True)
class Gap:
    """Retention removed items before they were delivered."""

    node: str | None


@dataclass(frozen=True, kw_only=True)
class Bundle:
    """The latest item of every node, on a stream with `bundle_every`."""

    items: tuple[Item, ...]


@dataclass(frozen=True, kw_only=True)
class Retracted:
    """Items were retracted."""

    node: str
    ids: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Purged:
    """All items of a node were removed."""

    node: str


@dataclass(frozen=True, kw_only=True)
class NodeChanged:
    """A node was `created`, `configured` or `deleted`."""

    node: str
    change: str
    redirect: str | None


@dataclass(frozen=True, kw_only=True)
class Stale:
    """A node has been silent for longer than its `expect_every`."""

    node: str


@dataclass(frozen=True)
class Joined:
    """A producer or consumer has come, on a stream with `directory`."""

    participant: Participant


@dataclass(frozen=True)
class Left:
    """A producer or consumer has gone, on a stream with `directory`."""

    participant: Participant


#: Later versions may add kinds.
Event = Item | Gap | Bundle | Retracted | Purged | NodeChanged | Stale | Joined | Left


@dataclass(frozen=True)
class Message:
    """One server-sent event."""

    kind: str
    data: Json
    cursor: str | None

    def event(self) -> Event | None:
        match self.kind:
            case "item":
                return models.item(self.data)
            case "gap":
                return build(Gap, self.data)
            case "bundle":
                return Bundle(items=tuple(map(models.item, self.data["items"])))
            case "retract":
                return build(Retracted, self.data, ids=tuple(self.data["ids"]))
            case "purge":
                return build(Purged, self.data)
            case "node":
                return build(NodeChanged, self.data)
            case "stale":
                return build(Stale, self.data)
            case "join":
                return Joined(models.participant(self.data))
            case "leave":
                return Left(models.participant(self.data))
        return None


class MessageParser:
    """Works on bytes: httpx's lines would also end at U+2028, which JSON strings may hold."""

    def __init__(self) -> None:
        self._rest = b""
        self._fields: dict[bytes, bytes] = {}
        self._data: list[bytes] = []

    def feed(self, chunk: bytes) -> Iterator[Message]:
        *lines, self._rest = (self._rest + chunk).split(b"\n")
        for line in lines:
            name, colon, value = line.removesuffix(b"\r").partition(b":")
            if name == b"data":
                self._data.append(value)
            elif name or colon:
                self._fields[name] = value.removeprefix(b" ")
            else:
                fields = self._fields
                data = self._data
                self._fields = {}
                self._data = []
                if data:
                    kind = fields.get(b"event", b"")
                    cursor = fields.get(b"id", b"")
                    yield Message(
                        kind.decode(), json.loads(b"\n".join(data)), cursor.decode() or None
                    )
