"""The client for a ctxstore context store.

    import ctxstore

    store = ctxstore.Client()  # reads CTXSTORE_URL and CTXSTORE_TOKEN
    store.publish("home/kitchen/temperature", 21.5)

`AsyncClient` has the same methods for asyncio.
"""

from ._alerts import Firing, Room, Webhook
from ._blocking import Client, Entry, Outbox, Stream
from ._client import AsyncClient
from ._directory import Fresh
from ._entry import AsyncEntry, GroupMessage
from ._errors import (
    ConflictError,
    Error,
    ForbiddenError,
    NotFoundError,
    OutboxError,
    StoreError,
    UnauthenticatedError,
    UnavailableError,
)
from ._events import Bundle, Event, Gap, Joined, Left, NodeChanged, Purged, Retracted, Stale
from ._history_models import (
    Bucket,
    Field,
    Fields,
    Series,
    SeriesList,
    StateBucket,
    States,
    StateSpan,
    StateTotal,
)
from ._models import (
    Affiliation,
    Copy,
    Erasure,
    Identity,
    Item,
    ItemRef,
    Latest,
    Lineage,
    NewToken,
    Node,
    NodeStats,
    Participant,
    Progress,
    RangeDeleted,
    Reader,
    Receipt,
    Rights,
    Subscription,
    Token,
)
from ._new_item import NewItem
from ._outbox import AsyncOutbox, Rejected
from ._privacy import Account, AuditEntry, RemovedAccount
from ._processors import DestinationStatus, Member, Processor, ProcessorStats, Window
from ._sampling import Demand
from ._stream import AsyncStream
from ._transport import State

__all__ = [
    "Account",
    "Affiliation",
    "AsyncClient",
    "AsyncEntry",
    "AsyncOutbox",
    "AsyncStream",
    "AuditEntry",
    "Bucket",
    "Bundle",
    "Client",
    "ConflictError",
    "Copy",
    "Demand",
    "DestinationStatus",
    "Entry",
    "Erasure",
    "Error",
    "Event",
    "Field",
    "Fields",
    "Firing",
    "ForbiddenError",
    "Fresh",
    "Gap",
    "GroupMessage",
    "Identity",
    "Item",
    "ItemRef",
    "Joined",
    "Latest",
    "Left",
    "Lineage",
    "Member",
    "NewItem",
    "NewToken",
    "Node",
    "NodeChanged",
    "NodeStats",
    "NotFoundError",
    "Outbox",
    "OutboxError",
    "Participant",
    "Processor",
    "ProcessorStats",
    "Progress",
    "Purged",
    "RangeDeleted",
    "Reader",
    "Receipt",
    "Rejected",
    "RemovedAccount",
    "Retracted",
    "Rights",
    "Room",
    "Series",
    "SeriesList",
    "Stale",
    "State",
    "StateBucket",
    "StateSpan",
    "StateTotal",
    "States",
    "StoreError",
    "Stream",
    "Subscription",
    "Token",
    "UnauthenticatedError",
    "UnavailableError",
    "Webhook",
    "Window",
]
