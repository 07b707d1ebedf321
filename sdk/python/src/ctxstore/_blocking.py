"""The blocking client. Each method is the asyncio one, with its signature and its docstring."""

import ssl
from collections.abc import Callable, Mapping

from ._bridge import Facade, blocking, iterating, opening
from ._client import AsyncClient
from ._entry import AsyncEntry
from ._errors import Error
from ._models import Item
from ._outbox import AsyncOutbox
from ._sampling import Demand
from ._stream import AsyncStream
from ._transport import State


class Stream(Facade[AsyncStream]):
    """What `subscribe` returns. Iterate over it for items, or over `events()` for everything.

    An item counts as handled once you ask for the next, or call `acknowledge`. Closing it from
    another thread ends the iteration.
    """

    receive = blocking(AsyncStream.receive)
    events = iterating(AsyncStream.events)
    acknowledge = blocking(AsyncStream.acknowledge)
    close = blocking(AsyncStream.close)

    @property
    def cursor(self) -> str | None:
        """The place after the item given last. `subscribe(cursor=...)` continues from it."""
        return self._inner.cursor

    @property
    def connected(self) -> bool:
        """False while the stream is reconnecting, and once it is closed."""
        return self._inner.connected

    def __iter__(self) -> "Stream":
        return self

    def __next__(self) -> Item:
        try:
            return self._background.run(self._inner.__anext__)
        except StopAsyncIteration:
            raise StopIteration from None


class Outbox(Facade[AsyncOutbox]):
    """What `outbox` returns. `publish` writes to the file, and a thread sends in order."""

    publish = blocking(AsyncOutbox.publish)
    flush = blocking(AsyncOutbox.flush)
    rejected = blocking(AsyncOutbox.rejected)
    retry_rejected = blocking(AsyncOutbox.retry_rejected)
    discard_rejected = blocking(AsyncOutbox.discard_rejected)
    close = blocking(AsyncOutbox.close)

    @property
    def pending(self) -> int:
        """How many items wait to be sent."""
        return self._inner.pending

    @property
    def error(self) -> Error | None:
        """What holds the queue up, such as an unreachable store or a revoked token."""
        return self._inner.error


class Entry(Facade[AsyncEntry]):
    """What `register` and `serve` return. It renews its lease until it is closed."""

    close = blocking(AsyncEntry.close)

    @property
    def demand(self) -> Mapping[str, Demand]:
        """The nodes that are wanted now."""
        return self._inner.demand

    @property
    def error(self) -> Error | None:
        """Why the store refuses to renew the entry, if it does. Renewal is tried again."""
        return self._inner.error


class Client(Facade[AsyncClient]):
    """A blocking client, which threads may share. It takes the arguments of `AsyncClient`.

    Callbacks run one after another in a background thread, and may use the client.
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
        client = AsyncClient(
            url,
            token,
            timeout=timeout,
            retry_for=retry_for,
            silence=silence,
            tls=tls,
            on_state=on_state,
        )
        super().__init__(client)
        client._transport.dispatch = self._background.callbacks.put

    publish = blocking(AsyncClient.publish)
    publish_many = blocking(AsyncClient.publish_many)
    publish_batch = blocking(AsyncClient.publish_batch)
    outbox = opening(AsyncClient.outbox, Outbox)
    retract = blocking(AsyncClient.retract)
    purge = blocking(AsyncClient.purge)
    delete_range = blocking(AsyncClient.delete_range)

    search = iterating(AsyncClient.search)
    get = blocking(AsyncClient.get)
    latest = blocking(AsyncClient.latest)
    latest_of = blocking(AsyncClient.latest_of)
    series = blocking(AsyncClient.series)
    series_of = blocking(AsyncClient.series_of)
    states = blocking(AsyncClient.states)
    fields = blocking(AsyncClient.fields)
    causes = blocking(AsyncClient.causes)
    effects = blocking(AsyncClient.effects)
    content = blocking(AsyncClient.content)
    download = blocking(AsyncClient.download)
    export = blocking(AsyncClient.export)

    subscribe = opening(AsyncClient.subscribe, Stream)
    subscriptions = blocking(AsyncClient.subscriptions)
    add_subscription = blocking(AsyncClient.add_subscription)
    configure_subscription = blocking(AsyncClient.configure_subscription)
    unsubscribe = blocking(AsyncClient.unsubscribe)
    subscribers = blocking(AsyncClient.subscribers)
    approve_subscriber = blocking(AsyncClient.approve_subscriber)
    remove_subscriber = blocking(AsyncClient.remove_subscriber)

    create_node = blocking(AsyncClient.create_node)
    node = blocking(AsyncClient.node)
    nodes = iterating(AsyncClient.nodes)
    configure_node = blocking(AsyncClient.configure_node)
    rename = blocking(AsyncClient.rename)
    delete_node = blocking(AsyncClient.delete_node)
    defaults = blocking(AsyncClient.defaults)

    affiliations = blocking(AsyncClient.affiliations)
    set_affiliations = blocking(AsyncClient.set_affiliations)
    me = blocking(AsyncClient.me)
    create_token = blocking(AsyncClient.create_token)
    tokens = blocking(AsyncClient.tokens)
    revoke_token = blocking(AsyncClient.revoke_token)
    sign_in_link = blocking(AsyncClient.sign_in_link)
    server = blocking(AsyncClient.server)

    readers = blocking(AsyncClient.readers)
    audit = iterating(AsyncClient.audit)
    account = blocking(AsyncClient.account)
    remove_account = blocking(AsyncClient.remove_account)

    declare_route = blocking(AsyncClient.declare_route)
    declare_group = blocking(AsyncClient.declare_group)
    declare_bridge = blocking(AsyncClient.declare_bridge)
    processor = blocking(AsyncClient.processor)
    processors = blocking(AsyncClient.processors)
    delete_processor = blocking(AsyncClient.delete_processor)
    members = blocking(AsyncClient.members)
    tell = blocking(AsyncClient.tell)

    declare_alert = blocking(AsyncClient.declare_alert)
    declare_webhook = blocking(AsyncClient.declare_webhook)
    alerts = blocking(AsyncClient.alerts)
    ack_alert = blocking(AsyncClient.ack_alert)
    mute_alert = blocking(AsyncClient.mute_alert)
    unmute_alert = blocking(AsyncClient.unmute_alert)
    test_alert = blocking(AsyncClient.test_alert)

    directory = blocking(AsyncClient.directory)
    register = opening(AsyncClient.register, Entry)
    serve = opening(AsyncClient.serve, Entry)
    fresh = blocking(AsyncClient.fresh)

    close = blocking(AsyncClient.close)

    @property
    def state(self) -> State:
        """What the last request or stream saw of the store."""
        return self._inner.state
