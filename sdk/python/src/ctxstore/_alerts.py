"""Alerts and webhooks, which run in the store."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime

from . import _wire as wire
from ._processors import DestinationStatus, Processor, _processor
from ._transport import Transport, json_request
from ._wire import Json, Span, Value


@dataclass(frozen=True)
class Room:
    """A group chat room, as a destination of an alert."""

    jid: str


@dataclass(frozen=True)
class Webhook:
    """A URL, as a destination of an alert."""

    url: str = field(repr=False)
    _: KW_ONLY
    #: `json` (default), `ntfy`, `slack` or `discord`.
    format: str | None = None
    #: `whsec_` and base64. Without it the store makes one, which only the declaration returns.
    secret: str | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Firing:
    """An alert that fires now for one node."""

    alert: str
    owner: str
    node: str
    #: `condition` or `silence`.
    reason: str
    since: datetime
    value: Value | None
    message: str | None
    acknowledged_by: str | None
    muted_until: datetime | None


def _destination(given: str | Room | Webhook) -> Json:
    if isinstance(given, Webhook):
        return wire.given(webhook=given.url, format=given.format, secret=given.secret)
    return {"room": given.jid} if isinstance(given, Room) else {"xmpp": given}


class Alerts:
    _transport: Transport

    async def declare_alert(
        self,
        name: str,
        source: str,
        *,
        where: str | None = None,
        for_: Span | None = None,
        clear: str | None = None,
        silent_for: Span | None = None,
        message: str | None = None,
        repeat: Span | None = None,
        notify: str | Room | Webhook | Iterable[str | Room | Webhook] = (),
        target: str | None = None,
    ) -> Processor:
        """Has the store watch a leaf, or each leaf of a collection, or changes that alert.

        Args:
            where: The condition, such as `value > -15`. Give it, `silent_for` or both.
            for_: How long the condition must hold.
            clear: What resolves it, in place of the condition being false.
            silent_for: Fires when a node has had no current reading for so long.
            message: What it says, such as `{title} is at {value} {unit}`.
            repeat: Reminds so often, until somebody acknowledges.
            notify: Who is told: JIDs of accounts, rooms and webhooks.
            target: The leaf that gets an item for each change. Default: `alerts/NAME`.
        """
        told = [notify] if isinstance(notify, str | Room | Webhook) else notify
        body = wire.given(
            **{"kind": "alert", "from": source, "to": target, "for": for_},
            where=where,
            clear=clear,
            silent_for=silent_for,
            message=message,
            repeat=repeat,
            notify=list(map(_destination, told)),
        )
        request = json_request("PUT", wire.path("processors", name), body)
        return _processor(await self._transport.call(request))

    async def declare_webhook(
        self,
        name: str,
        source: str,
        url: str,
        *,
        where: str | None = None,
        format: str | None = None,
        secret: str | None = None,
    ) -> Processor:
        """Has the store post each new matching item to `url`, in order.

        Without a `secret` the store makes one, and only this call's `definition` has it.
        """
        rest = wire.given(url=url, where=where, format=format, secret=secret)
        body = {"kind": "webhook", "from": source, **rest}
        request = json_request("PUT", wire.path("processors", name), body)
        return _processor(await self._transport.call(request))

    async def alerts(self) -> list[Firing]:
        """What fires now, of your alerts and those that notify you, or for an admin of all."""
        reply = await self._transport.get("alerts")
        return [wire.build(Firing, each, "since", "muted_until") for each in reply["alerts"]]

    async def ack_alert(self, name: str, *, node: str | None = None) -> Processor:
        """Ends the reminders for what fires now, or only for one leaf."""
        return await self._act(name, wire.given(action="ack", node=node))

    async def mute_alert(
        self, name: str, span: Span = "1h", *, node: str | None = None
    ) -> Processor:
        """Sends no messages for a while, or none about one leaf. Items are still published."""
        return await self._act(name, wire.given(action="mute", node=node) | {"for": span})

    async def unmute_alert(self, name: str, *, node: str | None = None) -> Processor:
        """Ends the alert's mutes, or that of one leaf."""
        return await self._act(name, wire.given(action="unmute", node=node))

    async def test_alert(self, name: str) -> tuple[DestinationStatus, ...]:
        """Sends a test to each destination, and returns how each has fared."""
        return (await self._act(name, {"action": "test"})).destinations

    async def _act(self, name: str, body: Json) -> Processor:
        repeatable = body["action"] != "test"
        request = json_request("POST", wire.path("alerts", name), body, repeatable=repeatable)
        return _processor(await self._transport.call(request))
