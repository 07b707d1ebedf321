"""What the store returns. Later versions may add fields."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from ._errors import StoreError
from ._wire import Json, build


@dataclass(frozen=True)
class ItemRef:
    """Names an item."""

    node: str
    id: str


@dataclass(frozen=True, kw_only=True)
class Item:
    """A published item."""

    node: str
    id: str
    #: Its number in the node, in order of publication.
    seq: int
    #: When it was observed.
    time: datetime
    #: When the store accepted it.
    published: datetime
    publisher: str
    content_type: str | None
    #: The character set of the stored bytes, if they are text in another than UTF-8.
    charset: str | None
    #: The length of its content in bytes.
    size: int
    #: Those given and those that the content adds. A time is RFC 3339 text.
    attributes: Mapping[str, Any]
    #: XEP-0080 fields, such as `lat`, `lon` and `room`.
    location: Mapping[str, Any] | None
    expires: datetime | None
    caused_by: tuple[ItemRef, ...]
    #: Text, or parsed JSON, of up to 4 KiB. Otherwise None: fetch it with `Client.content`.
    content: Any

    @property
    def value(self) -> Any:
        """The attribute `value`: for a bare reading such as 21.5, that number."""
        return self.attributes.get("value")


def item(data: Json) -> Item:
    causes = tuple(build(ItemRef, cause) for cause in data.get("caused_by", ()))
    return build(Item, data, "time", "published", "expires", caused_by=causes)


@dataclass(frozen=True, kw_only=True)
class Receipt:
    """The store's word that an item is on disk."""

    node: str
    id: str
    seq: int
    time: datetime
    #: Whether the item was there already, perhaps from an attempt whose reply was lost.
    duplicate: bool
    #: `ahead` (by over five minutes) or `behind` (by over five years) if a clock may be wrong.
    time_warning: str | None = None
    #: What you may not expect, such as fields that cannot be searched. It is for people.
    warnings: tuple[str, ...] = ()


def receipt(data: Json) -> Receipt:
    return build(Receipt, data, "time", seq=data["seq"], warnings=tuple(data.get("warnings", ())))


@dataclass(frozen=True, kw_only=True)
class Latest:
    """The newest item of each of many nodes."""

    #: By node. A node without items is left out.
    items: Mapping[str, Item]
    #: Why a named node was not read, by node.
    refused: Mapping[str, StoreError]


@dataclass(frozen=True, kw_only=True)
class Lineage:
    """The causes or the effects of an item."""

    items: tuple[Item, ...]
    #: Causes that are gone, or that you may not read.
    missing: tuple[ItemRef, ...]
    truncated: bool


@dataclass(frozen=True, kw_only=True)
class Rights:
    """What you may do on a node."""

    read: bool
    publish: bool
    manage: bool
    #: Whether you may change who reads it.
    grant: bool = False


@dataclass(frozen=True, kw_only=True)
class Reader:
    """Someone or something that can read a node."""

    #: `everyone`, `account`, `token`, `subscription`, `processor` or `copy`.
    kind: str
    jid: str | None
    #: Where the right comes from. For a copy, the node that holds it.
    node: str | None
    #: The id of the token or subscription, or the name of the processor.
    id: str | None
    why: str


@dataclass(frozen=True, kw_only=True)
class NodeStats:
    """How much a node holds."""

    items: int
    bytes: int
    last_seq: int
    last_published: datetime | None
    #: Whether it has been silent for longer than its `expect_every`.
    stale: bool
    #: About how many bytes its items take in the database.
    disk_bytes: int | None = None
    #: How many items came with a time over five minutes ahead, and over five years behind.
    items_ahead: int = 0
    items_behind: int = 0


@dataclass(frozen=True, kw_only=True)
class Node:
    """A node as you see it."""

    name: str
    #: `collection`, `plain` or `typed`.
    kind: str
    content_type: str | None
    parent: str | None
    created: datetime
    creator: str
    title: str | None
    attributes: Mapping[str, Any]
    #: Your own, inherited ones included.
    affiliation: str
    rights: Rights
    #: None for a collection, and if you may not read the node.
    stats: NodeStats | None
    #: Its newest item, if that was asked for.
    latest: Item | None
    #: The other settings, such as `max_items`, `access_model` and `private`.
    config: Mapping[str, Any]
    #: What decides who reads it: `open`, `authorize`, `whitelist`, `private` or `sources`.
    effective_access: str | None = None
    #: The outermost private collection at or above it.
    private_collection: str | None = None
    #: After a change: what the store warns of. It is logged too.
    warnings: tuple[str, ...] = ()
    #: After a change: how many items it removes or summarises, or in a dry run would.
    removed_items: int = 0
    #: After a change that made it private: the explicit grants that remain.
    grants: tuple[Reader, ...] = ()


def _stats(data: Json) -> NodeStats:
    return build(NodeStats, {"items_ahead": 0, "items_behind": 0} | data, "last_published")


def node(data: Json) -> Node:
    own = {field.name for field in fields(Node)}
    return build(
        Node,
        data,
        "created",
        rights=build(Rights, {"grant": False} | data["rights"]),
        stats=data.get("stats") and _stats(data["stats"]),
        latest=data.get("latest") and item(data["latest"]),
        config={name: value for name, value in data.items() if name not in own},
        warnings=tuple(data.get("warnings", ())),
        removed_items=data.get("removed_items", 0),
        grants=tuple(build(Reader, entry) for entry in data.get("grants", ())),
    )


@dataclass(frozen=True, kw_only=True)
class Copy:
    """A node to which a processor copied what has been erased."""

    node: str
    processor: str | None
    #: If items were erased by id: the items that were made from them.
    ids: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Erasure:
    """The store's word that the bytes are gone. The copies are not."""

    copies: tuple[Copy, ...]
    warnings: tuple[str, ...]


def _copies(data: Json) -> tuple[Copy, ...]:
    return tuple(
        build(Copy, each, ids=tuple(each.get("ids", ()))) for each in data.get("copies", ())
    )


def erasure(data: Json) -> Erasure:
    return Erasure(copies=_copies(data), warnings=tuple(data["warnings"]))


@dataclass(frozen=True, kw_only=True)
class RangeDeleted:
    """What `delete_range` deleted, or in a dry run would delete."""

    #: How many items.
    deleted: int
    #: How many readings that `keep_raw` had summarised.
    summarized: int
    #: After an erasure: where processors copied to, which is not erased.
    copies: tuple[Copy, ...]
    warnings: tuple[str, ...]


def range_deleted(data: Json) -> RangeDeleted:
    return RangeDeleted(
        deleted=data["deleted"],
        summarized=data.get("summarized", 0),
        copies=_copies(data),
        warnings=tuple(data.get("warnings", ())),
    )


@dataclass(frozen=True, kw_only=True)
class Affiliation:
    """One line of an access list. If it is inherited, `node` is the collection."""

    node: str
    jid: str
    #: `owner`, `publisher`, `publish-only`, `member` or `outcast`.
    affiliation: str


@dataclass(frozen=True, kw_only=True)
class Progress:
    """How far a durable subscriber has got."""

    cursor: str
    acknowledged: datetime | None
    #: How many items have been published since, before filtering.
    lag: int


@dataclass(frozen=True, kw_only=True)
class Subscription:
    """A subscription that the store keeps: a durable one, or one that is delivered over XMPP."""

    id: str
    node: str | None
    jid: str
    #: `subscribed`, or `pending` an owner's approval.
    state: str
    created: datetime
    options: Mapping[str, Any]
    progress: Progress | None


def subscription(data: Json) -> Subscription:
    progress = data.get("progress") and build(Progress, data["progress"], "acknowledged")
    return build(Subscription, data, "created", progress=progress)


@dataclass(frozen=True, kw_only=True)
class Participant:
    """A directory entry, on one of its nodes."""

    node: str
    jid: str
    name: str
    #: `producer` or `consumer`.
    role: str
    on_demand: bool
    attributes: Mapping[str, Any]
    since: datetime


def participant(data: Json) -> Participant:
    return build(Participant, data, "since")


@dataclass(frozen=True, kw_only=True)
class Token:
    """A token, without its secret."""

    id: str
    jid: str
    label: str | None
    subtree: str | None
    #: `full`, `read` or `publish`.
    access: str
    created: datetime
    expires: datetime | None
    #: Whether it was given an admin's rights on the database.
    admin: bool = False
    #: The id of the token that it cannot outlive.
    made_by: str | None = None


def token(data: Json) -> Token:
    return build(Token, {"admin": False} | data, "created", "expires")


@dataclass(frozen=True, kw_only=True, repr=False)
class NewToken(Token):
    """A token with its secret, which is shown this once. Printing it leaves the secret out."""

    secret: str


@dataclass(frozen=True, kw_only=True)
class Identity:
    """Who the store takes you for."""

    jid: str
    admin: bool
    token: Token
