"""A loopback TCP proxy that breaks connections on command, and balances several servers."""

import asyncio
import contextlib
import itertools
import math
import socket
import struct
import threading
from dataclasses import dataclass

from tests.harness import TIMEOUT, free_port
from tests.harness.process import LOOPBACK


@dataclass(eq=False)
class _Link:
    """One client's connection, and which of its directions still carry bytes."""

    ends: list
    requests: bool
    replies: bool
    doomed: bool = False


class Proxy:
    """Forwards `port` to the loopback ports `targets`, each connection to the next that accepts.

    It runs in a thread of its own, so plain and async tests can both use it, in a `with` block.
    """

    def __init__(self, *targets):
        self.targets = targets
        self.port = free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self.url = f"http://{self.address}"
        #: How many connections it has accepted.
        self.connections = 0
        #: How many bytes it has dropped.
        self.swallowed = 0
        #: If set, a connection is closed once the server has sent so many bytes on it.
        self.reply_budget = None
        #: If set, the bytes a second that it takes from a client.
        self.request_rate = None
        #: How many bytes clients have sent.
        self.request_bytes = 0
        #: What `cut_after` still waits for.
        self.trigger = None
        self._links = set()
        self._requests = self._replies = self._accepting = True
        self._turns = itertools.count()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def cut(self):
        """Resets every open connection, on both sides. New ones work."""
        self._do(self._reset_all)

    def refuse(self):
        """Cuts, and resets new connections too, until `heal`."""
        self._accepting = False
        self.cut()

    def black_hole(self):
        """Open connections, and new ones until `heal`, go silent for good.

        Neither side is told, not even when the other closes: this is a changed address.
        """
        self._do(self._silence, False)

    def swallow_replies(self):
        """Like `black_hole`, but what clients send still reaches the server."""
        self._do(self._silence, True)

    def cut_after(self, trigger):
        """The next client that sends these bytes is heard, but cut off in place of a reply."""
        self.trigger = trigger

    def heal(self):
        """New connections work again. Silenced ones stay silent."""
        self._requests = self._replies = self._accepting = True

    def __enter__(self):
        self._thread.start()
        self._server = self._wait(asyncio.start_server(self._serve, LOOPBACK, self.port))
        return self

    def __exit__(self, *_):
        self._wait(self._shut_down())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(TIMEOUT)

    def _do(self, function, *arguments):
        async def call():
            function(*arguments)

        self._wait(call())

    def _silence(self, requests):
        self._requests, self._replies = requests, False
        for link in self._links:
            link.requests, link.replies = link.requests and requests, False

    def _reset_all(self):
        for link in list(self._links):
            self._reset(link)

    def _reset(self, link):
        self._links.discard(link)
        link.requests = link.replies = False
        for end in link.ends:
            with contextlib.suppress(OSError):
                no_lingering = struct.pack("ii", 1, 0)
                end.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, no_lingering
                )
            end.transport.abort()

    async def _shut_down(self):
        self._accepting = False
        self._server.close()
        self._reset_all()
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(others)

    async def _connect_upstream(self):
        first = next(self._turns)
        for turn in range(first, first + len(self.targets)):
            with contextlib.suppress(OSError):
                port = self.targets[turn % len(self.targets)]
                return await asyncio.open_connection(LOOPBACK, port)
        return None

    async def _serve(self, from_client, to_client):
        self.connections += 1
        link = _Link([to_client], self._requests, self._replies)
        self._links.add(link)
        if self._accepting and not link.requests:
            return await self._forward(link, "requests", from_client, None)
        upstream = await self._connect_upstream() if self._accepting else None
        if upstream:
            link.ends.append(upstream[1])
        if not upstream or link not in self._links:
            return self._reset(link)
        await asyncio.gather(
            self._forward(link, "requests", from_client, upstream[1]),
            self._forward(link, "replies", upstream[0], to_client),
        )
        if link.requests and link.replies:
            self._links.discard(link)

    async def _forward(self, link, direction, source, sink):
        budget = (direction == "replies" and self.reply_budget) or math.inf
        with contextlib.suppress(OSError):
            rate = self.request_rate if direction == "requests" else None
            while chunk := await source.read(min(4096 if rate else 65536, budget)):
                budget -= len(chunk)
                self.request_bytes += len(chunk) if direction == "requests" else 0
                if rate:
                    await asyncio.sleep(len(chunk) / rate)
                if direction == "requests" and self.trigger and self.trigger in chunk:
                    self.trigger, link.doomed = None, True
                if direction == "replies" and link.doomed:
                    self._reset(link)
                if getattr(link, direction):
                    sink.write(chunk)
                    await sink.drain()
                else:
                    self.swallowed += len(chunk)
        if getattr(link, direction):
            sink.close()
