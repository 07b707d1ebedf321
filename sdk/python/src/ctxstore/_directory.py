"""Who is present, and sources that produce on demand."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Literal

from . import _models as models
from . import _wire as wire
from ._entry import AsyncEntry, GroupMessage
from ._errors import StoreError, from_problem
from ._models import Item, Participant
from ._sampling import Demand, Read, Sampler
from ._transport import Transport, json_request
from ._wire import Value


@dataclass(frozen=True, kw_only=True)
class Fresh:
    """The values that came in time, and what became of the other nodes."""

    #: By node.
    items: Mapping[str, Item]
    #: Nodes whose producer was asked and did not publish in time.
    silent: tuple[str, ...]
    #: Nodes without an on-demand producer.
    unserved: tuple[str, ...]
    refused: Mapping[str, StoreError]


class Directory:
    _transport: Transport
    _silence: float

    async def directory(self, node: str | None = None) -> list[Participant]:
        """The producers and consumers present at and below a node, or anywhere you may read."""
        reply = await self._transport.get(wire.path("directory", node))
        return list(map(models.participant, reply["participants"]))

    async def register(
        self,
        name: str,
        nodes: str | Iterable[str],
        *,
        role: Literal["producer", "consumer"] = "producer",
        listed: bool = True,
        attributes: Mapping[str, Value] | None = None,
        lease: float | timedelta = 60,
        on_message: Callable[[GroupMessage], object] | None = None,
    ) -> AsyncEntry:
        """Enters this program in the directory, on nodes that exist, until the entry is closed.

        Args:
            name: Unique in your account.
            listed: Whether the readers of the nodes see it.
            attributes: What it says about itself.
            lease: Seconds after which it lapses if this program dies.
            on_message: Called with messages to a group that one of the nodes is in.
        """
        fields = wire.given(listed=listed, attributes=attributes, lease=wire.seconds(lease))
        fields |= {"nodes": wire.names(nodes), "role": role}
        entry = AsyncEntry(
            self._transport, name, fields, silence=self._silence, on_message=on_message
        )
        return await entry._open()

    async def serve(
        self,
        name: str,
        readers: Mapping[str, Read],
        *,
        interval: float | timedelta = 1,
        min_interval: float | timedelta = 0.1,
        listed: bool = True,
        attributes: Mapping[str, Value] | None = None,
        lease: float | timedelta = 60,
        on_demand: Callable[[Mapping[str, Demand]], object] | None = None,
        on_message: Callable[[GroupMessage], object] | None = None,
    ) -> AsyncEntry:
        """Like `register`, and publishes readings in the background while they are wanted.

        Args:
            readers: For each node, a plain or async function that returns the content, a
                `NewItem`, or None for no reading. One that raises is logged.
            interval: Seconds between readings, for consumers that name no rate.
            min_interval: The least time between two readings of a node, whatever is asked.
            on_demand: Called with the wanted nodes whenever they change.
        """
        pace = wire.seconds(interval), wire.seconds(min_interval)
        fields = wire.given(listed=listed, attributes=attributes, lease=wire.seconds(lease))
        entry = AsyncEntry(
            self._transport,
            name,
            fields | {"nodes": list(readers), "on_demand": True},
            silence=self._silence,
            samplers={
                node: Sampler(self._transport, node, read, *pace) for node, read in readers.items()
            },
            on_demand=on_demand,
            on_message=on_message,
        )
        return await entry._open()

    async def fresh(self, nodes: str | Iterable[str], *, timeout: float | timedelta = 5) -> Fresh:
        """Asks the on-demand producers of these nodes or collections for a reading now."""
        request = json_request("POST", "fresh", {"nodes": wire.names(nodes), "timeout": timeout})
        read_timeout = self._transport.timeout + wire.seconds(timeout)
        reply = await self._transport.call(replace(request, silence=read_timeout))
        return Fresh(
            items={entry["node"]: models.item(entry) for entry in reply["items"]},
            silent=tuple(reply["silent"]),
            unserved=tuple(reply["unserved"]),
            refused={entry["node"]: from_problem(entry) for entry in reply["refused"]},
        )
