"""A disk that fills up is noticed early, and can be mended from inside."""

import contextlib
import gzip
import random
import shutil
import sqlite3

import pytest

from tests.conftest import ADMIN_FLAGS
from tests.formats.make import FOLDER
from tests.harness import Postgres, wait_until
from tests.harness.small_disk import SmallDisk
from tests.http.api import Api, refused
from tests.operating.support import doctor, metric

MIB = 1 << 20
PICTURE = b"\xff\xd8\xff" + random.Random(1).randbytes(MIB // 2)


@pytest.fixture
def disk(tmp_path):
    with contextlib.closing(SmallDisk(tmp_path, 64 * MIB)) as disk:
        yield disk


@pytest.fixture
def store(disk, new_store):
    database = f"sqlite://{disk.path}/store.db"
    return new_store(None, database, program=disk.program, flags=ADMIN_FLAGS, start=False)


def fill(api, store):
    with refused("disk_full", "deleting still works"):
        for _ in range(200):
            api.publish("camera", PICTURE)
    wait_until(lambda: store.status("/readyz") == 503, "the store to say so")


def takes(api, node, content):
    return api.reply("POST", f"items/{node}", content).status_code == 201


# A file of format 1 cannot shrink, so there the room of deleted items stays inside it.
@pytest.mark.parametrize("origin", ["new", "format-1"])
def test_a_full_disk_is_mended_from_inside(store, disk, origin):
    if origin != "new":
        old = gzip.decompress((FOLDER / f"{origin}.backup.gz").read_bytes())
        (disk.outside / "store.db").write_bytes(old)
    store.start()
    alice, bob, admin = (Api.of(store, name) for name in ("alice", "bob", "admin"))
    alice.publish("door", "open")
    reader, token = alice.with_token()
    assert doctor(store)["disk"]["status"] == "ok"
    assert "warnings" not in admin.get("me")

    fill(alice, store)
    assert store.log.index("disk is filling up") < store.log.index("disk is full")
    assert metric(store, "disk_full") == 1
    assert doctor(store)["disk"]["status"] == "failed"
    assert all("disk is full" in api.get("me")["warnings"][0] for api in (admin, bob))
    with refused("disk_full"):
        alice.create("another")

    store.kill()
    store.start(wait=False)
    wait_until(lambda: store.status("/healthz") == 200, "the restart")
    alice.delete(f"tokens/{token}")
    alice.affiliate("door", bob, "outcast")
    for api, code in [(reader, "unauthenticated"), (bob, "forbidden")]:
        with refused(code):
            api.items("door")
    store.run("compact")
    assert alice.content("camera").content == PICTURE

    alice.delete("items/camera", all=True)
    for _ in range(60):
        wait_until(lambda: takes(alice, "camera", PICTURE), "publishes to be taken again")
    store.wait_ready()
    assert doctor(store)["integrity"]["status"] == "ok"


def test_a_token_can_be_revoked_when_another_program_has_filled_the_disk(store, disk):
    alice = Api.of(store.start(), "alice")
    alice.publish("door", "open")
    reader, token = alice.with_token()
    wait_until(lambda: metric(store, "disk_full") == 0, "the first look at the disk")
    filler = disk.fill()
    wait_until(lambda: store.status("/readyz") == 503, "the store to notice")

    alice.delete(f"tokens/{token}")
    with refused("unauthenticated"):
        reader.items("door")
    filler.unlink()
    store.wait_ready()
    wait_until(lambda: takes(alice, "door", "closed"), "publishes to be taken again")


def test_free_pages_count_on_a_disk_that_is_nearly_gone(store, disk):
    """As the first release left it: a file that cannot shrink, and most of it deleted."""
    file = disk.path.parent / "old.db"
    file.write_bytes(gzip.decompress((FOLDER / "format-1.backup.gz").read_bytes()))
    with contextlib.closing(sqlite3.connect(file)) as old:
        old.executescript(f"CREATE TABLE gone AS SELECT zeroblob({60 * MIB}); DROP TABLE gone")
    shutil.copy(file, disk.outside / "store.db")

    alice = Api.of(store.start(), "alice")
    for _ in range(20):
        alice.publish("camera", PICTURE)


def check_mending(store):
    """The room of the purged node lies before a later item, so Postgres can only use it again."""
    alice, bob = Api.of(store, "alice"), Api.of(store, "bob")
    reader, token = alice.with_token()
    assert doctor(store, "--quick")["disk"]["status"] == "ok"
    for _ in range(28):
        alice.publish("old", PICTURE)

    def is_full():
        with refused("disk_full"):
            for _ in range(200):
                alice.publish("camera", PICTURE)
        return store.status("/readyz") == 503

    wait_until(is_full, "the store to say so")
    assert store.log.index("disk is filling up") < store.log.index("disk is full")
    assert "publishes are refused" in doctor(store, "--quick")["disk"]["detail"]

    alice.delete(f"tokens/{token}")
    alice.affiliate("old", bob, "outcast")
    for api, code in [(reader, "unauthenticated"), (bob, "forbidden")]:
        with refused(code):
            api.items("old")
    alice.delete("items/old", all=True)
    for _ in range(6):
        wait_until(lambda: takes(alice, "new", PICTURE), "publishes to be taken again")

    # Once those pages are used up it is full again, and is mended as before.
    wait_until(is_full, "the store to say so")
    alice.delete("items/camera", all=True)
    wait_until(lambda: takes(alice, "new", PICTURE), "publishes to be taken again")


def test_the_disk_of_a_local_postgres_is_mended_from_inside(new_store):
    with Postgres(disk_size=128 * MIB) as postgres:
        store = new_store(None, postgres.url())
        check_mending(store)
        store.stop()
        assert "No space left" not in postgres.log


def test_a_postgres_whose_disk_cannot_be_seen_takes_a_size_limit(new_store, postgres):
    postgres.sql("CREATE ROLE plain LOGIN")
    postgres.sql("CREATE DATABASE plain OWNER plain")
    store = new_store(None, postgres.url("plain").replace("postgres@", "plain@"), start=False)
    unseen = doctor(store)["disk"]
    assert unseen["status"] == "note" and "cannot be seen" in unseen["detail"]
    store.config = f"[limits]\ndatabase_size = {40 * MIB}"
    check_mending(store.start())
    assert "under limits.database_size" in store.log
    assert int(postgres.sql("SELECT pg_database_size('plain')")) < 40 * MIB
