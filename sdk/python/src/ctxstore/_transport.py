"""Requests to the store: retries, backoff, and the state of the connection.

A request that may have been carried out is sent again only if it is repeatable. Retries end
`retry_for` seconds after the first failure, with an `UnavailableError` that says whether the
request may have taken effect.
"""

import asyncio
import contextlib
import enum
import logging
import math
import random
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import httpx

from . import _wire as wire
from ._errors import Error, NotFoundError, StoreError, UnavailableError, from_problem
from ._wire import Json, Query

T = TypeVar("T")

log = logging.getLogger("ctxstore")

_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 5.0
_REQUESTS_AT_ONCE = 16
_PAGE_SIZE = 1000
_DELETION_SILENCE = 24 * 3600
_FILE_CHUNK = 256 * 1024
_NOT_CARRIED_OUT = (408, 429)
_RETRYABLE = (*_NOT_CARRIED_OUT, 502, 503, 504, 507)
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class State(enum.Enum):
    """What the client last saw of the store."""

    #: Nothing has been asked yet.
    IDLE = "idle"
    ONLINE = "online"
    #: The last attempt got no answer, or the answer that the store cannot serve.
    OFFLINE = "offline"
    CLOSED = "closed"


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: Query = field(default_factory=list)
    body: bytes | Path | None = None
    headers: Mapping[str, str] = field(default_factory=dict)
    #: Whether it may be sent again when nobody knows if it was carried out.
    repeatable: bool = True
    #: How long the reply may keep silent, if not for the usual timeout.
    silence: float | None = None


def json_request(method: str, path: str, body: object, *, repeatable: bool = True) -> Request:
    content = wire.to_json(body).encode()
    headers = {"Content-Type": "application/json"}
    return Request(method, path, body=content, headers=headers, repeatable=repeatable)


class RetryableError(Exception):
    """A failure after which another attempt may succeed."""

    def __init__(self, reason: str, *, maybe_applied: bool = True, pause: float = 0) -> None:
        super().__init__(reason)
        self.maybe_applied = maybe_applied
        self.pause = pause


class Backoff:
    """Pauses that double, with jitter so that clients do not all return at once."""

    def __init__(self) -> None:
        self._limit = _FIRST_PAUSE

    def next(self) -> float:
        pause = random.uniform(self._limit / 2, self._limit)
        self._limit = min(2 * self._limit, _LONGEST_PAUSE)
        return pause


class Transport:
    def __init__(
        self,
        url: str,
        token: str | None,
        *,
        timeout: float,
        retry_for: float,
        tls: ssl.SSLContext | None,
        on_state: Callable[[State], object] | None,
    ) -> None:
        base = httpx.URL(url)
        if base.scheme not in ("http", "https") or not base.host:
            raise ValueError(f"{url!r} is not a URL such as http://127.0.0.1:8060")
        if token and not (token.isascii() and token.isprintable()):
            raise ValueError("the token has characters that no token has")
        self.url = str(base.copy_with(userinfo=b"")).rstrip("/")
        self.timeout = timeout
        self.retry_for = retry_for
        self.state = State.IDLE
        #: Runs the user's callbacks. The blocking client moves them to a thread.
        self.dispatch: Callable[[Callable[[], None]], None] = lambda call: call()
        #: How to close each open stream, outbox and entry.
        self.closers: list[Callable[[], Awaitable[None]]] = []
        self._on_state = on_state
        self._slots = asyncio.Semaphore(_REQUESTS_AT_ONCE)
        self._http = httpx.AsyncClient(
            base_url=f"{self.url}/api/v1/",
            headers={"Authorization": f"Bearer {token}"} if token else {},
            # Loading the trusted certificates is slow, and without redirects http stays http.
            verify=tls or base.scheme == "https",
            trust_env=base.host not in _LOOPBACK,
            # Each stream holds a connection.
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=_REQUESTS_AT_ONCE),
        )

    async def close(self) -> None:
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(self._http.aclose)
            stack.callback(self._enter, State.CLOSED)
            for close in self.closers:
                stack.push_async_callback(close)

    def notify(self, callback: Callable[[T], object] | None, argument: T) -> None:
        def call() -> None:
            try:
                if callback:
                    callback(argument)
            except Exception:
                log.exception("the callback %r failed", callback)

        if callback:
            self.dispatch(call)

    async def get(self, path: str, **query: object) -> Json:
        return await self.call(Request("GET", path, wire.query(**query)))

    async def pages(
        self, path: str, key: str, limit: int | None, **query: object
    ) -> AsyncIterator[Json]:
        """The entries of a listing, at most `limit` of them, fetched a page at a time."""
        left = math.inf if limit is None else limit
        cursor = None
        while left > 0:
            page = await self.get(path, limit=min(left, _PAGE_SIZE), cursor=cursor, **query)
            for entry in page[key]:
                yield entry
            left -= len(page[key])
            cursor = page["next"]
            if cursor is None:
                return

    async def delete(self, path: str, **query: object) -> None:
        request = Request("DELETE", path, wire.query(**query))
        maybe_applied = False

        async def attempt() -> None:
            nonlocal maybe_applied
            try:
                await self.attempt(request)
            except RetryableError as failure:
                maybe_applied |= failure.maybe_applied
                raise
            except NotFoundError:
                # It is gone because an attempt whose reply was lost did its work.
                if not maybe_applied:
                    raise

        await self.retry(attempt)

    async def erase(self, path: str, **query: object) -> Json:
        """A second attempt could not name the copies."""
        return await self.delete_patiently(path, erase=True, **query)

    async def delete_patiently(self, path: str, **query: object) -> Json:
        """Waits for as long as the store works, and repeats nothing but a dry run."""
        repeatable = bool(query.get("dry_run"))
        request = Request("DELETE", path, wire.query(**query), repeatable=repeatable)
        return await self.call(replace(request, silence=_DELETION_SILENCE))

    async def call(self, request: Request, *, retry_for: float | None = None) -> Json:
        return await self.retry(
            lambda: self.attempt(request), repeatable=request.repeatable, retry_for=retry_for
        )

    async def retry(
        self,
        attempt: Callable[[], Awaitable[T]],
        *,
        repeatable: bool = True,
        retry_for: float | None = None,
    ) -> T:
        retry_window = self.retry_for if retry_for is None else retry_for
        backoff = Backoff()
        maybe_applied = False
        deadline = math.inf
        while True:
            try:
                return await attempt()
            except RetryableError as failure:
                maybe_applied |= failure.maybe_applied
                deadline = min(deadline, time.monotonic() + retry_window)
                left = deadline - time.monotonic()
                if left <= 0 or (maybe_applied and not repeatable):
                    raise UnavailableError(
                        f"{self.url}: {failure}", maybe_applied
                    ) from failure.__cause__
                await asyncio.sleep(min(max(backoff.next(), failure.pause), left))

    async def attempt(self, request: Request) -> Json:
        async with self._slots, self.open(request) as response:
            await response.aread()
            if response.status_code == 204:
                return {}
            reply = _json_object(response)
            if reply is None:
                raise self.mark_offline("something other than a ctxstore answered")
            for warning in reply.get("warnings", ()):
                log.warning("%s", warning)
            return reply

    @contextlib.asynccontextmanager
    async def open(self, request: Request) -> AsyncIterator[httpx.Response]:
        """One attempt. A failure of the network, also within the body, is a `RetryableError`."""
        if self.state is State.CLOSED:
            raise Error("the client is closed")
        body = request.body
        headers = dict(request.headers)
        if isinstance(body, Path):
            headers["Content-Length"] = str(body.stat().st_size)
        try:
            async with self._http.stream(
                request.method,
                request.path,
                params=tuple(request.query),
                content=_chunks(body) if isinstance(body, Path) else body,
                headers=headers,
                timeout=httpx.Timeout(self.timeout, read=request.silence or self.timeout),
            ) as response:
                if not response.is_success:
                    await response.aread()
                    raise self._failure(response)
                self._enter(State.ONLINE)
                yield response
        except (httpx.LocalProtocolError, httpx.InvalidURL) as error:
            raise ValueError(f"the request cannot be sent: {error}") from error
        except httpx.RequestError as error:
            sent = not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            is_silent = isinstance(error, httpx.TimeoutException)
            reason = "no answer in time" if is_silent else str(error) or "the connection broke"
            raise self.mark_offline(reason, maybe_applied=sent) from error

    def mark_offline(
        self, reason: str, *, maybe_applied: bool = True, pause: float = 0
    ) -> RetryableError:
        if self.state is not State.OFFLINE:
            log.warning("%s is unavailable: %s", self.url, reason)
        self._enter(State.OFFLINE)
        return RetryableError(reason, maybe_applied=maybe_applied, pause=pause)

    def _failure(self, response: httpx.Response) -> RetryableError | StoreError:
        status = response.status_code
        detail = f"HTTP {status} {response.reason_phrase}"
        if response.has_redirect_location:
            detail += f" to {response.headers['Location']}"
        error = from_problem({"detail": detail, **(_json_object(response) or {}), "status": status})
        if status not in _RETRYABLE:
            self._enter(State.ONLINE)
            return error
        wait = response.headers.get("Retry-After", "")
        pause = float(wait) if wait.isdecimal() else 0
        return self.mark_offline(
            str(error), maybe_applied=status not in _NOT_CARRIED_OUT, pause=pause
        )

    def _enter(self, state: State) -> None:
        if self.state not in (state, State.CLOSED):
            self.state = state
            log.info("%s: %s", self.url, state.value)
            self.notify(self._on_state, state)


def _json_object(response: httpx.Response) -> Json | None:
    try:
        value: Any = response.json()
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


async def _chunks(path: Path) -> AsyncIterator[bytes]:
    with path.open("rb") as file:
        while chunk := await asyncio.to_thread(file.read, _FILE_CHUNK):
            yield chunk


async def end(task: "asyncio.Task[Any] | None") -> None:
    """Cancels a task and waits for it, without hiding a cancellation of the caller."""
    while task and not task.done():
        # Again and again, because a timeout that fires in the same instant swallows one.
        task.cancel()
        await asyncio.wait([task], timeout=0.1)
    if task and not task.cancelled():
        task.exception()
