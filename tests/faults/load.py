"""Producers and consumers that work through a fault, and the check that nothing was lost."""

import contextlib
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import ctxstore
from tests.harness import TIMEOUT, wait_until

TOP = "load"
#: Two producers share a node, and the last one publishes through an outbox.
PRODUCERS = {"first": "load/shared", "second": "load/shared", "queued": "load/queued"}
PAUSE = 0.01
#: The most items that pile up in the outbox during an outage.
BACKLOG = 300


class Load:
    """While in its `with` block, it publishes and consumes through `url` with the Python SDK.

    Leaving the block checks that the store and each consumer have every acknowledged item, once
    and in order. A connection is given up after `timeout` seconds of silence.
    """

    def __init__(self, url, token, folder, timeout=10):
        self.client = ctxstore.Client(
            url, token, timeout=timeout, silence=timeout, retry_for=math.inf
        )
        self.acknowledged = dict.fromkeys(PRODUCERS, 0)
        self.received = {"plain": [], "durable": []}
        self._folder = folder
        self._stopping = threading.Event()

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            pool = stack.enter_context(ThreadPoolExecutor(len(PRODUCERS) + len(self.received)))
            stack.callback(self.client.close)
            stack.callback(self._stopping.set)
            self.client.create_node(TOP, kind="collection")
            self._outbox = self.client.outbox(self._folder / "load.outbox")
            self._consumers = [
                pool.submit(self._consume, self.client.subscribe(TOP, durable=durable), received)
                for durable, received in zip((None, "load"), self.received.values(), strict=True)
            ]
            self._producers = [pool.submit(self._produce, name) for name in PRODUCERS]
            self.progress()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, failure, *_):
        with self._stack:
            if not failure:
                self._verify()

    def progress(self, items=5):
        """Waits until each producer and each consumer has got this much further."""

        def counts():
            return [*self.acknowledged.values(), *map(len, self.received.values())]

        goals = [count + items for count in counts()]
        self._wait(lambda: all(map(int.__ge__, counts(), goals)), "the load to go on")

    def _wait(self, condition, what):
        def is_met():
            for job in self._producers + self._consumers:
                if job.done():
                    job.result()
            return condition()

        try:
            wait_until(is_met, what)
        except TimeoutError as error:
            received = {name: len(items) for name, items in self.received.items()}
            error.add_note(f"acknowledged {self.acknowledged}, received {received}")
            raise

    def _produce(self, name):
        publisher = self._outbox if name == "queued" else self.client
        while not self._stopping.wait(PAUSE):
            if name == "queued" and self._outbox.pending >= BACKLOG:
                continue
            publisher.publish(PRODUCERS[name], {"by": name, "n": self.acknowledged[name]})
            self.acknowledged[name] += 1

    def _consume(self, stream, received):
        # The SDK would hide an item that the store repeats.
        stream._inner._is_news = lambda event: True
        for event in stream.events():
            assert not isinstance(event, ctxstore.Gap)
            if isinstance(event, ctxstore.Item):
                received.append(event)

    def _verify(self):
        self.progress()
        self._stopping.set()
        self._wait(lambda: all(job.done() for job in self._producers), "the producers to stop")
        assert self._outbox.flush(TIMEOUT)
        assert self._outbox.rejected() == []

        self.stored = sorted(self.client.search(TOP), key=lambda item: (item.node, item.seq))
        for name, count in self.acknowledged.items():
            numbers = [item.content["n"] for item in self.stored if item.content["by"] == name]
            assert numbers == list(range(count)), f"what the store has of {name}"

        # Anything repeated or late would come before this.
        last = self.client.publish(f"{TOP}/end", "end")
        for name, items in self.received.items():
            self._wait(lambda items=items: items[-1].id == last.id, f"the {name} consumer")
            assert sorted(items[:-1], key=lambda item: item.node) == self.stored, name
        assert self.received["plain"] == self.received["durable"]
