"""Routes, groups and bridges, which run in the store."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from datetime import datetime, timedelta
from typing import Any

from . import _wire as wire
from ._transport import Transport, json_request
from ._wire import Json


@dataclass(frozen=True)
class Window:
    """Makes a route publish count, min, max and mean for each span of `every` seconds."""

    every: float | timedelta
    _: KW_ONLY
    attribute: str | None = None
    #: How long a span waits for stragglers.
    grace: float | timedelta | None = None
    #: Whether an item that comes later still corrects its span's summary, and is not left out.
    amend: bool = False


@dataclass(frozen=True, kw_only=True)
class ProcessorStats:
    """How many items a processor has dealt with, and how."""

    read: int
    published: int
    skipped: int
    late: int
    gaps: int
    last_problem: str | None


@dataclass(frozen=True, kw_only=True)
class DestinationStatus:
    """How sending to one destination of an alert or a webhook goes."""

    #: The JID, or the URL without its secrets.
    address: str
    #: `ok`, `failing`, `disabled` or `stopped`.
    state: str
    #: How many items wait for it.
    backlog: int
    last_success: datetime | None
    last_error: str | None
    last_error_at: datetime | None
    #: When the recipient's own mute ends.
    muted_until: datetime | None = None
    #: Whether a test has yet to be sent.
    testing: bool = False


@dataclass(frozen=True, kw_only=True)
class Processor:
    """A processor and how it is getting on."""

    name: str
    owner: str
    created: datetime
    #: Such as `route`, `group`, `bridge`, `alert` or `webhook`.
    kind: str
    #: `running`, or `failing` with an `error`.
    state: str
    error: str | None
    #: How many items wait for it.
    lag: int
    stats: ProcessorStats
    #: The other fields of the HTTP API, such as `from`, `to` and `where`.
    definition: Mapping[str, Any]
    #: What it does that you may not expect, such as a window that mixes sensors.
    warnings: tuple[str, ...] = ()
    #: For an alert, in the order of its `notify`, and for a webhook.
    destinations: tuple[DestinationStatus, ...] = ()
    #: For an alert: how many firings it has now, and when its mute ends.
    firing: int | None = None
    muted_until: datetime | None = None


@dataclass(frozen=True, kw_only=True)
class Member:
    """A node that is in a group."""

    node: str
    publisher: str
    since: datetime


def _processor(data: Json) -> Processor:
    own = {field.name for field in fields(Processor)}
    definition = {name: value for name, value in data.items() if name not in own}
    stats = wire.build(ProcessorStats, data["stats"])
    warnings = tuple(data.get("warnings", ()))
    destinations = tuple(
        wire.build(
            DestinationStatus,
            {"testing": False} | each,
            "last_success",
            "last_error_at",
            "muted_until",
        )
        for each in data.get("destinations", ())
    )
    return wire.build(
        Processor,
        data,
        "created",
        "muted_until",
        stats=stats,
        definition=definition,
        warnings=warnings,
        destinations=destinations,
    )


class Processors:
    _transport: Transport

    async def declare_route(
        self,
        name: str,
        source: str,
        target: str,
        *,
        where: str | None = None,
        set: Mapping[str, str] | None = None,
        drop: str | Iterable[str] = (),
        window: Window | None = None,
        start: str | datetime | None = None,
    ) -> Processor:
        """Has the store publish the items of a node or subtree to `target`, or changes that route.

        Args:
            where: Only items that match this filter.
            set: Fields to compute, each from an expression such as `celsius * 9 / 5 + 32`.
            drop: Fields to remove from attributes and content.
            window: Publishes summaries in place of items.
            start: Where a new route begins: `now` (default), `beginning`, `last:N` or a time.
        """
        spans = window and wire.given(**vars(window) | {"amend": window.amend or None})
        rest = wire.given(where=where, set=set, drop=wire.names(drop), window=spans, start=start)
        return await self._declare(name, "route", source, target, rest)

    async def declare_group(self, name: str, source: str, target: str, *, where: str) -> Processor:
        """Tracks the leaves below `source` whose latest item matches, such as a geofence.

        Each `enter` and `leave` is published to `target`.
        """
        return await self._declare(name, "group", source, target, {"where": where})

    async def declare_bridge(
        self, name: str, source: str, target: str, *, service: str
    ) -> Processor:
        """For admins: mirrors `source` of the XMPP service with this address to `target`."""
        return await self._declare(name, "bridge", source, target, {"service": service})

    async def processor(self, name: str, *, owner: str | None = None) -> Processor:
        """One of your processors, or for an admin one of `owner`."""
        return _processor(await self._transport.get(wire.path("processors", name), owner=owner))

    async def processors(self) -> list[Processor]:
        """Your processors, or for an admin everyone's."""
        return list(map(_processor, (await self._transport.get("processors"))["processors"]))

    async def delete_processor(self, name: str, *, owner: str | None = None) -> None:
        """Removes a processor. Its output stays."""
        await self._transport.delete(wire.path("processors", name), owner=owner)

    async def members(self, group: str, *, owner: str | None = None) -> list[Member]:
        """The nodes that are in a group now."""
        reply = await self._transport.get(wire.path("members", group), owner=owner)
        return [wire.build(Member, entry, "since") for entry in reply["members"]]

    async def tell(self, group: str, text: str) -> list[str]:
        """Sends a message to the publishers of a group's members, and returns their JIDs."""
        request = json_request(
            "POST", wire.path("members", group), {"body": text}, repeatable=False
        )
        return list((await self._transport.call(request))["recipients"])

    async def _declare(
        self, name: str, kind: str, source: str, target: str, rest: Json
    ) -> Processor:
        body = {"kind": kind, "from": source, "to": target, **rest}
        request = json_request("PUT", wire.path("processors", name), body)
        return _processor(await self._transport.call(request))
