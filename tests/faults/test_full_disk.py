"""A limit on the size of the store's files stands in for a full disk, and needs no root."""

import itertools
import resource

import pytest

import ctxstore
from tests.harness import TIMEOUT


def limit_files(store, size):
    hard = resource.prlimit(store.process.pid, resource.RLIMIT_FSIZE)[1]
    resource.prlimit(store.process.pid, resource.RLIMIT_FSIZE, (size or hard, hard))


def reading(number):
    return f"{number:06}" * 500


def test_the_store_says_so_serves_reads_and_recovers(new_store, sdk, tmp_path):
    store = new_store()
    client = sdk(store)
    client.create_node("disk", "text/plain")
    stream = client.subscribe("disk")
    limit_files(store, 1 << 20)

    with pytest.raises(ctxstore.UnavailableError, match="disk_full"):
        for count in range(2000):
            client.publish("disk", reading(count))
    assert count > 0
    with pytest.raises(ctxstore.UnavailableError, match="disk_full"):
        client.publish("disk", "large" * 1_000_000)
    store.wait_for_log("full")
    assert [item.content for item in client.search("disk", order="asc")] == [
        *map(reading, range(count))
    ]

    outbox = client.outbox(tmp_path / "outbox")
    outbox.publish("disk", reading(count))
    limit_files(store, None)
    assert outbox.flush(TIMEOUT)
    expected = [*map(reading, range(count + 1))]
    assert [item.content for item in itertools.islice(stream, len(expected))] == expected
    store.restart()
    assert [item.content for item in sdk(store).search("disk", order="asc")] == expected
