"""Streams, and the subscriptions that the store keeps."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import timedelta
from typing import Literal

from . import _models as models
from . import _times as times
from . import _wire as wire
from ._events import Gap
from ._models import Subscription
from ._stream import AsyncStream
from ._transport import Transport, json_request
from ._wire import Span, When


class Subscribing:
    _transport: Transport
    _silence: float

    async def subscribe(
        self,
        node: str | None = None,
        *,
        where: str | None = None,
        durable: str | None = None,
        start: When | None = None,
        cursor: str | None = None,
        nodes: Iterable[str] = (),
        depth: int | None = None,
        min_interval: Span | None = None,
        on_change: bool = False,
        bundle_every: Span | None = None,
        duration: float | timedelta | None = None,
        directory: bool = False,
        passive: bool = False,
        on_gap: Callable[[Gap], object] | None = None,
    ) -> AsyncStream:
        """Opens a stream from a node, a subtree or all you may read.

        Every item published after this returns arrives once and in order, whatever happens to
        the connection.

        Args:
            where: Only items that match this filter.
            durable: A name under which the store remembers what you have handled, so that the
                next run of your program continues there.
            start: `now` (default), `beginning`, `last:N` or a time. An existing durable
                subscription ignores it.
            cursor: Continues after the `cursor` of an earlier stream.
            nodes: Only these leaves.
            depth: Only so many levels down.
            min_interval: At most one item of a node in this span. The latest always arrives.
            on_change: Only items that differ from the node's previous one.
            bundle_every: The latest item of every node, once in this span.
            duration: Ends the stream after this many seconds.
            directory: Adds `Joined` and `Left` to the stream's `events()`.
            passive: Does not wake on-demand sources.
            on_gap: Called if retention removed items before you saw them. Default: a warning.
        """
        options = wire.given(
            where=where,
            durable=durable,
            start=times.moment(start),
            nodes=wire.names(nodes),
            depth=depth,
            min_interval=min_interval,
            on_change=on_change,
            bundle_every=bundle_every,
            directory=directory or None,
            passive=passive or None,
        )
        stream = AsyncStream(
            self._transport,
            node,
            options,
            cursor=cursor,
            duration=None if duration is None else wire.seconds(duration),
            silence=self._silence,
            on_gap=on_gap,
        )
        return await stream._open()

    async def subscriptions(self, node: str | None = None) -> list[Subscription]:
        """Your subscriptions to a node, or all of them."""
        reply = await self._transport.get(wire.path("subscriptions", node))
        return list(map(models.subscription, reply["subscriptions"]))

    async def add_subscription(
        self, /, node: str | None, *, jid: str | None = None, **options: object
    ) -> Subscription:
        """Has events sent to your JID over XMPP. On an `authorize` node, asks to be let in."""
        body = wire.given(jid=jid, options=options)
        path = wire.path("subscriptions", node)
        request = json_request("POST", path, body, repeatable="durable" in options)
        return models.subscription(await self._transport.call(request))

    async def configure_subscription(
        self, /, subscription: Subscription, **options: object
    ) -> Subscription:
        """Changes the given options. None resets one."""
        request = json_request("PATCH", wire.path("subscriptions", subscription.node), options)
        request = replace(request, query=wire.query(id=subscription.id))
        return models.subscription(await self._transport.call(request))

    async def unsubscribe(
        self, node: str | None, *, durable: str | None = None, id: str | None = None
    ) -> None:
        """Ends the subscription with this durable name or this id."""
        await self._transport.delete(wire.path("subscriptions", node), durable=durable, id=id)

    async def subscribers(
        self, node: str | None = None, *, state: Literal["subscribed", "pending"] | None = None
    ) -> list[Subscription]:
        """For owners: the subscriptions to a node, or to all you own, with their lag."""
        reply = await self._transport.get(wire.path("subscribers", node), state=state)
        return list(map(models.subscription, reply["subscriptions"]))

    async def approve_subscriber(self, node: str, jid: str, *, id: str | None = None) -> None:
        """For owners: approves a pending subscription, or subscribes the JID."""
        await self._set_subscriber(node, jid=jid, id=id, state="subscribed")

    async def remove_subscriber(self, node: str, jid: str, *, id: str | None = None) -> None:
        """For owners: denies a pending subscription, or ends one."""
        await self._set_subscriber(node, jid=jid, id=id, state="none")

    async def _set_subscriber(self, node: str, **change: object) -> None:
        path = wire.path("subscribers", node)
        await self._transport.call(json_request("PATCH", path, wire.given(**change)))
