"""How much may wait for the writer, and for room among the large batches."""

import pytest

from tests.harness.capped import KIB, MIB
from tests.harness.raw_http import first_answered
from tests.http.api import Api
from tests.limits.database import writes_held

#: A write counts as its content and 1 KiB, so each of these is 1 MiB.
CONTENT = bytes(MIB - KIB)
#: The writer may have taken so many out of the queue before it meets the lock.
DEQUEUED = 4


@pytest.mark.parametrize(("accounts", "limit"), [(1, 32), (3, 80)], ids=["account", "all"])
def test_writes(fresh, raw_http, accounts, limit):
    senders = [Api.of(fresh, f"sender{number}") for number in range(accounts)]
    for api in senders:
        api.create(api.jid, content_type="application/octet-stream")
    fresh.token("other")
    with writes_held(fresh):
        writes = []
        for number in range(limit + DEQUEUED + 1):
            jid = senders[number % accounts].jid
            writes.append(raw_http(fresh).begin_post(jid, f"items/{jid}", len(CONTENT)))
            writes[-1].send(CONTENT)
        writes.remove(refusal := first_answered(writes))
        assert refusal.outcome() == "rate_limited"
        other = raw_http(fresh).begin_post("other", "items/other", 0)
    outcomes = [write.outcome() for write in writes]
    assert set(outcomes) <= {201, "rate_limited"} and outcomes.count(201) >= limit
    stored = sum(api.get(f"nodes/{api.jid}")["stats"]["items"] for api in senders)
    assert stored == outcomes.count(201)
    assert other.outcome() == 201


def test_large_batches(fresh, raw_http):
    def start(size):
        """Sends all but the last byte."""
        batch = raw_http(fresh).begin_post("alice", "batch/log", size)
        batch.send(b'{"content": 1'.ljust(size - 1))
        return batch

    def finish(batch):
        batch.send(b"}")
        return batch.outcome()

    # The first MiB of each is free, so these take 4 * 31 MiB, and 4 more.
    batches = [start(size * MIB) for size in (32, 32, 32, 32, 5)]
    assert [finish(batch) for batch in batches] == [200] * 5

    batches = [start(size) for size in [32 * MIB] * 4 + [5 * MIB + 2]]
    batches.remove(refusal := first_answered(batches))
    assert refusal.outcome() == "rate_limited"
    assert finish(start(MIB)) == 200
    assert [finish(batch) for batch in batches] == [200] * 4
    assert len(Api.of(fresh, "alice").ids("log")) == 10
