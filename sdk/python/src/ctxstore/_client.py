"""The asyncio client, which is the one implementation."""

import os
import ssl
from collections.abc import Callable

from ._access import Access
from ._alerts import Alerts
from ._directory import Directory
from ._history import History
from ._nodes import Nodes
from ._privacy import Privacy
from ._processors import Processors
from ._publishing import Publishing
from ._reading import Reading
from ._subscribing import Subscribing
from ._transport import State, Transport


class AsyncClient(
    Publishing, Reading, History, Subscribing, Nodes, Access, Privacy, Processors, Alerts, Directory
):
    """A client for asyncio. It connects when it is first used, and again whenever it must.

    Args:
        url: Default: `CTXSTORE_URL`, else `http://127.0.0.1:8060`.
        token: Default: `CTXSTORE_TOKEN`.
        timeout: Seconds without progress after which one attempt is given up.
        retry_for: For how many seconds a failed call is tried again before `UnavailableError`.
            It may be 0 or `math.inf`. Open streams and outboxes never stop.
        silence: Seconds without a byte after which a stream's connection is taken for dead. The
            store sends something every 15.
        tls: For a private authority or a client certificate. Certificates are verified by default.
        on_state: Called with each new `State`.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        timeout: float = 20,
        retry_for: float = 60,
        silence: float = 40,
        tls: ssl.SSLContext | None = None,
        on_state: Callable[[State], object] | None = None,
    ) -> None:
        url = url or os.environ.get("CTXSTORE_URL") or "http://127.0.0.1:8060"
        token = os.environ.get("CTXSTORE_TOKEN", "") if token is None else token
        self._silence = silence
        self._transport = Transport(
            url, token.strip(), timeout=timeout, retry_for=retry_for, tls=tls, on_state=on_state
        )

    @property
    def state(self) -> State:
        """What the last request or stream saw of the store."""
        return self._transport.state

    async def close(self) -> None:
        """Closes the client with its streams, outboxes and directory entries."""
        await self._transport.close()

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
