"""An entry in the directory, kept alive in the background."""

import asyncio
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from . import _wire as wire
from ._errors import Error, NotFoundError
from ._events import Message
from ._link import Link
from ._sampling import Demand, Sampler
from ._transport import Backoff, Request, Transport, end, json_request, log
from ._wire import Json


@dataclass(frozen=True, kw_only=True)
class GroupMessage:
    """A message to a group that one of an entry's nodes is in."""

    group: str
    sender: str
    body: str


class AsyncEntry:
    """What `register` and `serve` return. It renews its lease until it is closed."""

    def __init__(
        self,
        transport: Transport,
        name: str,
        fields: Json,
        *,
        silence: float,
        samplers: Mapping[str, Sampler] | None = None,
        on_demand: Callable[[Mapping[str, Demand]], object] | None = None,
        on_message: Callable[[GroupMessage], object] | None = None,
    ) -> None:
        self._transport = transport
        self._put = json_request("PUT", wire.path("entries", name), fields)
        self._lease: float = fields["lease"]
        self._calls = Link(transport, lambda: Request("GET", wire.path("calls", name)), silence)
        self._samplers = samplers or {}
        self._on_demand = on_demand
        self._on_message = on_message
        self._demand: Mapping[str, Demand] = {}
        self._error: Error | None = None
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def demand(self) -> Mapping[str, Demand]:
        """The nodes that are wanted now."""
        return self._demand

    @property
    def error(self) -> Error | None:
        """Why the store refuses to renew the entry, if it does. Renewal is tried again."""
        return self._error

    async def close(self) -> None:
        """Leaves the directory. If the store is out of reach, the entry lapses with its lease."""
        if self.close not in self._transport.closers:
            return
        self._transport.closers.remove(self.close)
        for task in self._tasks:
            await end(task)
        await self._calls.close()
        try:
            await self._transport.call(Request("DELETE", self._put.path), retry_for=0)
        except Error as error:
            log.info("the directory entry is left to lapse: %s", error)

    async def __aenter__(self) -> "AsyncEntry":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _open(self) -> "AsyncEntry":
        await self._transport.call(self._put)
        jobs = [self._keep_renewing, *(sampler.run for sampler in self._samplers.values())]
        if self._samplers or self._on_message:
            self._answer(await self._calls.open())
            jobs.append(self._keep_listening)
        self._tasks = [asyncio.create_task(job()) for job in jobs]
        self._transport.closers.append(self.close)
        return self

    async def _renew(self) -> None:
        try:
            await self._transport.call(self._put, retry_for=math.inf)
            self._error = None
        except Error as error:
            if str(error) != str(self._error):
                log.warning("the directory entry cannot be renewed: %s", error)
            self._error = error

    async def _keep_renewing(self) -> None:
        while True:
            await asyncio.sleep(self._lease / 3)
            await self._renew()

    async def _keep_listening(self) -> None:
        backoff = Backoff()
        while True:
            try:
                self._answer(await self._calls.read())
                backoff = Backoff()
            except Error as error:
                # A lease that lapsed during an outage is no reason to stop reading.
                if self._error or not isinstance(error, NotFoundError):
                    self._follow({})
                await asyncio.sleep(backoff.next())
                await self._renew()

    def _answer(self, calls: list[Message]) -> None:
        for call in calls:
            match call.kind:
                case "demand":
                    self._follow(
                        {each["node"]: wire.build(Demand, each) for each in call.data["demand"]}
                    )
                case "read":
                    for node in self._samplers.keys() & call.data["nodes"]:
                        self._samplers[node].ask()
                case "message":
                    message = wire.build(GroupMessage, call.data, sender=call.data["from"])
                    self._transport.notify(self._on_message, message)

    def _follow(self, demand: Mapping[str, Demand]) -> None:
        if demand != self._demand:
            self._demand = demand
            self._transport.notify(self._on_demand, demand)
            for node, sampler in self._samplers.items():
                sampler.want(demand.get(node))
