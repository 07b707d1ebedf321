"""How much may wait for the writer, and for room among the large batches."""

from tests.http.api import Api
from tests.limits.capped import KIB, MIB
from tests.limits.database import writes_held
from tests.limits.raw_http import first_answered

#: A write counts as its content and 1 KiB, so each of these is 1 MiB.
CONTENT = bytes(MIB - KIB)
#: The writer may have taken so many out of the queue before it meets the lock.
IN_HAND = 4


def test_writes_of_an_account(fresh, dial):
    api = Api.of(fresh, "alice")
    api.create("film", content_type="application/octet-stream")
    fresh.token("bob")
    with writes_held(fresh):
        writes = []
        for _ in range(48 + IN_HAND + 1):
            writes.append(dial(fresh).post("alice", "items/film", len(CONTENT)))
            writes[-1].send(CONTENT)
        writes.remove(refusal := first_answered(writes))
        assert refusal.outcome() == "rate_limited"
        other = dial(fresh).post("bob", "items/other", len(CONTENT))
        other.send(CONTENT)
    outcomes = [write.outcome() for write in writes]
    assert set(outcomes) <= {201, "rate_limited"} and outcomes.count(201) >= 48
    assert api.get("nodes/film")["stats"]["items"] == outcomes.count(201)
    assert other.outcome() == 201


def test_large_batches(fresh, dial):
    def start(size):
        """Sends all but the last byte."""
        batch = dial(fresh).post("alice", "batch/log", size)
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
