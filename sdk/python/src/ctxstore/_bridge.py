"""Lets blocking code call the asyncio implementation, which runs in a background thread."""

import asyncio
import functools
import os
import queue
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from ._errors import Error

A = TypeVar("A")
F = TypeVar("F", bound="Facade[Any]")
P = ParamSpec("P")
T = TypeVar("T")


class _DaemonThreads(ThreadPoolExecutor):
    """The usual pool refuses work once the main thread has ended, though others may go on."""

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> "Future[T]":
        future: Future[T] = Future()

        def work() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(fn(*args, **kwargs))
                except BaseException as error:
                    future.set_exception(error)

        threading.Thread(target=work, name="ctxstore-worker", daemon=True).start()
        return future


class Background:
    """An event loop, and beside it a thread for callbacks, which may block and use the client."""

    def __init__(self) -> None:
        self._process = os.getpid()
        self._loop = asyncio.new_event_loop()
        self._loop.set_default_executor(_DaemonThreads())
        self.callbacks: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        for work in (self._loop.run_forever, self._call_back):
            threading.Thread(target=work, name="ctxstore", daemon=True).start()

    def _call_back(self) -> None:
        while True:
            self.callbacks.get()()

    def run(self, start: Callable[[], Awaitable[T]]) -> T:
        if os.getpid() != self._process:
            raise Error("this client belongs to the parent process; create one after the fork")

        async def call() -> T:
            return await start()

        future = asyncio.run_coroutine_threadsafe(call(), self._loop)
        try:
            return future.result()
        finally:
            # After Ctrl-C, the call must not go on unseen.
            future.cancel()


@functools.cache
def _background_of(process: int) -> Background:
    return Background()


def background() -> Background:
    return _background_of(os.getpid())


class Facade(Generic[A]):
    """The blocking face of an asyncio object that can be closed."""

    def __init__(self, inner: A) -> None:
        self._inner = inner
        self._background = background()

    def __enter__(self: F) -> F:
        return self

    def __exit__(self: "Facade[Any]", *_: object) -> None:
        self._background.run(self._inner.close)


def blocking(
    method: Callable[Concatenate[Any, P], Awaitable[T]],
) -> Callable[Concatenate[Facade[Any], P], T]:
    @functools.wraps(method)
    def call(self: Facade[Any], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._background.run(lambda: method(self._inner, *args, **kwargs))

    return call


def opening(
    method: Callable[Concatenate[Any, P], Awaitable[A]], facade: Callable[[A], F]
) -> Callable[Concatenate[Facade[Any], P], F]:
    """Like `blocking`, for a method whose result needs a blocking face too."""

    @functools.wraps(method)
    def call(self: Facade[Any], /, *args: P.args, **kwargs: P.kwargs) -> F:
        return facade(self._background.run(lambda: method(self._inner, *args, **kwargs)))

    return call


def iterating(
    method: Callable[Concatenate[Any, P], AsyncIterator[T]],
) -> Callable[Concatenate[Facade[Any], P], Iterator[T]]:
    @functools.wraps(method)
    def call(self: Facade[Any], /, *args: P.args, **kwargs: P.kwargs) -> Iterator[T]:
        iterator = method(self._inner, *args, **kwargs)
        while True:
            try:
                yield self._background.run(iterator.__anext__)
            except StopAsyncIteration:
                return

    return call
