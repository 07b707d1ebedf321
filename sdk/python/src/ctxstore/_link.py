"""One stream of server-sent events, across as many connections as it takes."""

import asyncio
import contextlib
import math
from collections.abc import AsyncGenerator, Callable
from dataclasses import replace

from ._errors import from_problem
from ._events import Message, MessageParser
from ._transport import Backoff, Request, RetryableError, Transport


class Link:
    """`request` makes the request for each new connection, so it can say where to resume."""

    def __init__(
        self, transport: Transport, request: Callable[[], Request], silence: float
    ) -> None:
        self._transport = transport
        self._request = request
        self._silence = silence
        self._connection: AsyncGenerator[list[Message], None] | None = None
        self._backoff = Backoff()

    @property
    def connected(self) -> bool:
        return self._connection is not None

    async def open(self, retry_for: float | None = None) -> list[Message]:
        """Connects, and returns the first messages."""

        async def attempt() -> list[Message]:
            connection = self._read()
            messages = await anext(connection)
            self._connection = connection
            return messages

        return await self._transport.retry(attempt, retry_for=retry_for)

    async def read(self) -> list[Message]:
        """The next messages. Reconnects for as long as it takes; only a refusal is raised."""
        if self._connection:
            try:
                messages = await anext(self._connection)
            except BaseException as failure:
                self._connection = None
                if not isinstance(failure, RetryableError):
                    raise
            else:
                self._backoff = Backoff()
                return messages
        # A connection that opens and breaks at once must not make this spin.
        await asyncio.sleep(self._backoff.next())
        return await self.open(math.inf)

    async def close(self) -> None:
        connection = self._connection
        self._connection = None
        if connection:
            with contextlib.suppress(RetryableError):
                await connection.aclose()

    async def _read(self) -> AsyncGenerator[list[Message], None]:
        transport = self._transport
        parser = MessageParser()
        async with transport.open(replace(self._request(), silence=self._silence)) as response:
            if not response.headers.get("Content-Type", "").startswith("text/event-stream"):
                raise transport.mark_offline("something other than a ctxstore answered")
            async for chunk in response.aiter_bytes():
                messages = list(parser.feed(chunk))
                problem = next((each.data for each in messages if each.kind == "error"), None)
                if messages := [each for each in messages if each.kind != "error"]:
                    yield messages
                if problem and problem.get("status") in (429, 503, 507):
                    raise transport.mark_offline(str(from_problem(problem)))
                if problem:
                    raise from_problem(problem)
        raise transport.mark_offline("the stream was closed")
