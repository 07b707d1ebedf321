"""Questions about a node's history: numbers over time, states, and which attributes there are."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from datetime import timezone as fixed_offset

from . import _times as times
from . import _wire as wire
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
from ._transport import Transport
from ._wire import Json, Span, When

_STATES_PER_PAGE = 10_000


class History:
    _transport: Transport

    async def series(
        self,
        node: str,
        attribute: str = "value",
        *,
        bucket: Span | None = None,
        points: int | None = None,
        since: When | None = None,
        until: When | None = None,
        where: str | None = None,
        timezone: str | None = None,
        with_: str | Iterable[str] = (),
        max_gap: Span | None = None,
    ) -> Series:
        """Count, min, max, mean and last of a number, per `bucket` or in so many `points`.

        Args:
            bucket: A span, or `day`, `week`, `month` or `year`.
            timezone: Such as `Europe/Berlin`: the zone of the buckets (default UTC), and of a
                `since` or `until` that names none.
            with_: Further figures: `sum`, `first`, `increase`, `weighted_mean`, `integral`,
                `p50` or `p95`.
            max_gap: For `weighted_mean` and `integral`, the longest gap that is no outage.
        """
        found = await self.series_of(
            node,
            [attribute],
            bucket=bucket,
            points=points,
            since=since,
            until=until,
            where=where,
            timezone=timezone,
            with_=with_,
            max_gap=max_gap,
        )
        return replace(found.series[0], warnings=found.warnings)

    async def series_of(
        self,
        node: str | None,
        attributes: str | Iterable[str] = "value",
        *,
        by_node: bool = False,
        bucket: Span | None = None,
        points: int | None = None,
        since: When | None = None,
        until: When | None = None,
        where: str | None = None,
        timezone: str | None = None,
        with_: str | Iterable[str] = (),
        max_gap: Span | None = None,
    ) -> SeriesList:
        """Like `series`, for each of several attributes, and with `by_node` for each leaf."""
        zone = times.zone(timezone)
        if not (attributes := wire.names(attributes)):
            raise ValueError("name at least one attribute")
        figures = [name.strip() for each in wire.names(with_) for name in each.split(",")]
        figures = [name for name in dict.fromkeys(figures) if name]
        reply = await self._transport.get(
            wire.path("series", node),
            attribute=attributes,
            by="node" if by_node else None,
            bucket=times.span(bucket),
            points=points,
            where=where,
            timezone=timezone,
            max_gap=times.span(max_gap),
            **{"with": figures, **times.between(since, until, zone)},
        )
        series = tuple(
            Series(
                node=entry.get("node", node),
                attribute=entry["attribute"],
                bucket=timedelta(seconds=entry["bucket"]),
                buckets=tuple(
                    wire.build(Bucket, each, time=_local(each["time"], zone))
                    for each in entry["buckets"]
                ),
                timezone=timezone,
                with_=tuple(figures),
            )
            for entry in reply.get("series", [reply])
        )
        warnings = tuple(reply.get("warnings", ()))
        return SeriesList(series=series, timezone=timezone, with_=tuple(figures), warnings=warnings)

    async def states(
        self,
        node: str,
        attribute: str = "value",
        *,
        since: When | None = None,
        until: When | None = None,
        bucket: Span | None = None,
        timezone: str | None = None,
        limit: int | None = None,
    ) -> States:
        """Which values an attribute of a leaf had, and for how long. Each holds until the next.

        `bucket` and `timezone` are as in `series`, and add totals for each bucket. All states are
        fetched, or the first `limit`.
        """
        zone = times.zone(timezone)
        query = wire.given(attribute=attribute, bucket=times.span(bucket), timezone=timezone)
        query |= times.between(since, until, zone)
        most = math.inf if limit is None else limit

        async def page(cursor: str | None, held: int) -> Json:
            size = min(most - held, _STATES_PER_PAGE)
            path = wire.path("states", node)
            return await self._transport.get(path, limit=size, cursor=cursor, **query)

        first = last = await page(None, 0)
        entries = list(first["states"])
        while last["next"] and len(entries) < most:
            last = await page(last["next"], len(entries))
            entries += last["states"]
        return States(
            states=tuple(
                StateSpan(
                    value=entry["value"],
                    since=_local(entry["since"], zone),
                    until=_local(entry["until"], zone),
                )
                for entry in entries
            ),
            totals=_totals(first),
            buckets=tuple(
                StateBucket(time=_local(entry["time"], zone), totals=_totals(entry))
                for entry in first.get("buckets", ())
            ),
            truncated=bool(last["next"]),
            warnings=tuple(first.get("warnings", ())),
        )

    async def fields(
        self, node: str | None = None, *, since: When | None = None, until: When | None = None
    ) -> Fields:
        """The attributes seen in a node, a subtree or all you may read, with types and ranges."""
        reply = await self._transport.get(wire.path("fields", node), **times.between(since, until))
        fields = tuple(
            wire.build(Field, entry, "last_seen", types=tuple(entry["types"]))
            for entry in reply["fields"]
        )
        return Fields(fields=fields, truncated=reply["truncated"])


def _totals(data: Json) -> tuple[StateTotal, ...]:
    return tuple(wire.build(StateTotal, entry) for entry in data["totals"])


def _local(text: str, zone: tzinfo | None) -> datetime:
    time = wire.parse_time(text)
    # A fixed offset, since Python subtracts and compares times of one zone by the wall clock.
    offset = time.astimezone(zone).utcoffset() if zone else None
    return time.astimezone(fixed_offset(offset)) if offset else time
