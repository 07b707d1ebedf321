"""Reads that run beside publishers and `compact` miss and repeat nothing."""

from concurrent.futures import ThreadPoolExecutor

from tests.conftest import ADMIN_FLAGS
from tests.harness import wait_until
from tests.history.support import JSON, at, numbers, reading, search

#: Batches that become rows, and batches that become segments.
BATCHES = [1, 40, 90, 7, 63, 1, 70, 28]
ROUND = sum(BATCHES)
ROUNDS = 4


class Log:
    """A node that gets the readings 0, 1, 2 and so on, so any read must see a start of them."""

    def __init__(self, name, publisher):
        self.name, self.publisher, self.acknowledged = name, publisher, 0
        publisher.create(name, content_type=JSON)

    def publish_a_round(self):
        for size in BATCHES:
            which = range(self.acknowledged, self.acknowledged + size)
            self.publisher.batch(self.name, map(reading, which))
            self.acknowledged += size

    def check_search(self, api):
        least = self.acknowledged
        found = numbers(search(api, self.name, limit=170))
        assert found == list(range(max(least, len(found))))

    def check_search_backwards(self, api):
        least = self.acknowledged
        found = numbers(search(api, self.name, order="desc", where="n >= 0", limit=170))
        assert found[::-1] == list(range(max(least, len(found))))

    def check_series(self, api):
        least = self.acknowledged
        buckets = api.get(f"series/{self.name}", attribute="n", bucket="100s")["buckets"]
        count = max(least, sum(each["count"] for each in buckets))
        parts = [range(first, min(first + 100, count)) for first in range(0, count, 100)]
        right = [(at(part[0]), len(part), part[0], part[-1]) for part in parts]
        assert [(x["time"], x["count"], x["min"], x["last"]) for x in buckets] == right

    def check_stream(self, api):
        count = self.acknowledged
        with api.events(self.name, start="beginning") as stream:
            assert stream.ids(count) == [f"r{n}" for n in range(count)]


def read_while_all_else_runs(logs, readers, compact):
    def repeat(check, work):
        while True:
            for log, api in zip(logs, readers, strict=True):
                check(log, api)
            if all(job.done() for job in work):
                return

    checks = [Log.check_search, Log.check_search_backwards, Log.check_series, Log.check_stream]
    threads = len(checks) + len(logs) + 1
    with ThreadPoolExecutor(threads) as pool, readers[0].events(logs[0].name) as live:
        for _ in range(ROUNDS):
            work = [pool.submit(compact), *(pool.submit(log.publish_a_round) for log in logs)]
            for job in [*work, *[pool.submit(repeat, check, work) for check in checks]]:
                job.result()
        assert live.ids(ROUNDS * ROUND) == [f"r{n}" for n in range(ROUNDS * ROUND)]


def test_reads_beside_compact_and_publishers(history):
    logs = [Log(name, history.api) for name in ("a", "b")]
    read_while_all_else_runs(logs, [history.api] * 2, history.compact)
    assert history.sealed() > ROUNDS * ROUND
    for log in logs:
        history.check_readings(log.name, range(ROUNDS * ROUND))
    history.check_tables()


def test_a_search_that_sees_a_segment_sees_the_rows_before_it(history):
    """Or a reader that goes on from the last item it saw would pass over them for good."""
    # Reading these rows takes long enough for several commits.
    history.fill_rows("site/slow", range(-900, 0))
    log = Log("site/log", history.api)
    where = f"n >= 0 OR {' + '.join(['abs(n)'] * 30)} < 0"

    def publish():
        for size in [2, 70] * 12:
            history.fill(log.name, range(log.acknowledged, log.acknowledged + size))
            log.acknowledged += size

    def check_search():
        found = numbers(history.api.items("site", where=where, order="asc", limit=1000))
        assert found == list(range(len(found)))

    def check_series():
        found = history.api.get("series/site", attribute="n", bucket="1d", where=where)["buckets"]
        assert [day["count"] for day in found] == [day["max"] + 1 for day in found]

    def repeat(check):
        while not publishing.done():
            check()
        check()

    with ThreadPoolExecutor(5) as pool:
        publishing = pool.submit(publish)
        list(pool.map(repeat, [check_search, check_series] * 2))
        publishing.result()
    history.check_readings(log.name, range(log.acknowledged))


def test_changes_beside_two_compacts_are_not_undone(history):
    nodes = ["a", "b", "c"]
    for node in nodes:
        history.fill_rows(node, range(600))
    history.let_seal(*nodes)
    removed = 0
    with ThreadPoolExecutor(2) as pool:
        compacts = [pool.submit(history.compact) for _ in range(2)]
        while removed < 10 or (removed < 250 and not all(job.done() for job in compacts)):
            for node in nodes:
                history.api.delete(f"items/{node}", id=f"r{removed}")
                history.fill(node, [300 + removed])
            removed += 1
        for job in compacts:
            job.result()
    history.compact()
    for node in nodes:
        history.check_readings(node, range(removed, 600))
    assert history.sealed() + history.rows() == len(nodes) * (600 - removed)
    history.check_tables()


def test_two_instances_on_one_postgres(new_store, postgres, history_of):
    database = postgres.create_database()
    first, second = (history_of(new_store(None, database, flags=ADMIN_FLAGS)) for _ in range(2))
    logs = [Log("a", first.api), Log("b", second.api)]
    read_while_all_else_runs(logs, [second.api, first.api], first.compact)
    assert first.sealed() > ROUNDS * ROUND

    # Each has read the segments that the other now changes.
    first.api.delete("items/a", id="r0")
    second.api.delete("items/b", id="r0", erase=True)
    for instance in (first, second):
        for log in logs:
            instance.check_readings(log.name, range(1, ROUNDS * ROUND))

    first.compact()
    first.store.kill()
    sealed = second.sealed()
    second.fill("c", range(600), batch=50)
    wait_until(lambda: second.sealed() > sealed + 256, "the other instance to take over sealing")
    second.check_readings("c", range(600))
    second.check_tables()
