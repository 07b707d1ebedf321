"""Links, the store and its database fail under load. `Load` checks that nothing is lost."""

import random
import time

import pytest

from tests.faults.load import Load
from tests.faults.proxy import Proxy
from tests.harness import Postgres, wait_until


def test_links_are_cut_and_silenced_while_the_store_is_killed(store, tmp_path):
    chance = random.Random(6)
    faults = [
        (fault, kill) for fault in ("refuse", "black_hole", "swallow_replies") for kill in (0, 1)
    ]
    chance.shuffle(faults)
    with Proxy(store.port) as proxy, Load(proxy.url, store.token(), tmp_path, timeout=1) as load:
        for fault, kill in faults:
            before = proxy.connections, proxy.swallowed
            getattr(proxy, fault)()
            wait_until(lambda before=before: (proxy.connections, proxy.swallowed) != before)
            if kill:
                store.restart()
            proxy.heal()
            load.progress(chance.randint(1, 10))
            proxy.cut()
    assert proxy.swallowed > 0


def test_the_store_is_killed_again_and_again(store, tmp_path):
    chance = random.Random(8)
    with Load(store.url, store.token(), tmp_path) as load:
        for _ in range(6):
            store.kill()
            if chance.random() < 0.4:
                # Not a wait: this picks a moment of its recovery at which to kill it again.
                store.start(wait=False)
                time.sleep(chance.uniform(0, 0.1))
                store.kill()
            store.start()
            load.progress(chance.randint(1, 10))


def test_postgres_crashes_and_is_restarted(new_store, tmp_path):
    with Postgres() as postgres:
        store = new_store(None, postgres.create_database())
        with Load(store.url, store.token(), tmp_path) as load:
            for end in (postgres.kill, postgres.stop):
                end()
                wait_until(lambda: store.status("/readyz") == 503, "the store to say so")
                assert store.status("/healthz") == 200
                postgres.start()
                load.progress()
        assert store.is_ready()


@pytest.fixture
def database_link(postgres):
    with Proxy(postgres.port) as proxy:
        yield proxy


@pytest.fixture
def distant_store(database_link, new_store, postgres):
    """A store that reaches Postgres through `database_link`."""
    url = postgres.create_database().replace(f":{postgres.port}/", f":{database_link.port}/")
    return new_store(None, url)


def test_the_reply_to_a_commit_is_lost(distant_store, database_link, tmp_path):
    """The store cannot know whether Postgres committed, and must find out."""
    with Load(distant_store.url, distant_store.token(), tmp_path) as load:
        for _ in range(3):
            database_link.cut_after(b"COMMIT")
            wait_until(lambda: database_link.trigger is None, "a commit")
            load.progress()


def test_the_links_to_postgres_go_silent(distant_store, database_link, tmp_path):
    with Load(distant_store.url, distant_store.token(), tmp_path) as load:
        database_link.black_hole()
        wait_until(lambda: database_link.swallowed)
        database_link.heal()
        load.progress()
        # Timers run only once the lock that the silent link held is free again.
        load.client.create_node("quiet", "text/plain", expect_every=1)
        load.client.publish("quiet", 0)
        wait_until(lambda: load.client.node("quiet").stats.stale, "a timer")
