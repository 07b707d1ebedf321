"""Erased bytes are gone from the database's files and from later backups."""

import contextlib
import random
import re
import socket
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.harness import wait_until
from tests.harness.clock import FrozenClockStore
from tests.harness.process import LOOPBACK
from tests.http.api import Api, refused
from tests.privacy.support import database_file, record_keys, trail
from tests.processors.support import has_published, route

#: Every text that must go begins with this, and goes on to say where it was put.
MARKER = "erasable"
LEAF = "ward/bed/notes"


def marked(place):
    return f"{MARKER}{place}"


def fill(api, bystanders=1000):
    """Puts markers in `LEAF`, between items that stay. Returns the ids that it still holds."""
    chance = random.Random(13)

    def others():
        lines = [{"content": f"stays {chance.random()}"} for _ in range(bystanders)]
        api.batch("ward/other", lines)

    def large(place):
        return f"{marked(place)} " * 30_000

    api.create("ward", kind="collection", private=True)
    api.create(LEAF, content_type="text/plain", max_items=40)
    api.publish(LEAF, marked("trimmed"))
    api.publish(LEAF, large("trimmedlarge"))
    others()
    api.batch(LEAF, [{"id": f"n{n}", "content": marked("small")} for n in range(40)])
    api.publish(LEAF, marked("retracted"), id="retracted")
    api.delete(f"items/{LEAF}", id="retracted")
    api.publish(LEAF, marked("replaced"), id="twice")
    api.publish(LEAF, large("replacedlarge"), id="big")
    others()
    described = {"attr.name": marked("attribute"), "location.room": marked("room")}
    api.publish(LEAF, "x", id="twice", query=described | {f"attr.{marked('key')}": 1})
    api.publish(LEAF, large("large"), id="big")
    api.publish(LEAF, "x", id=marked("id"))
    others()
    return api.ids(LEAF)


def traces(*files):
    """The places whose markers are in the files."""
    found = (re.findall(MARKER.encode() + rb"([a-z]{0,13})", file.read_bytes()) for file in files)
    return {place.decode() for places in found for place in places}


def files_of(store):
    path = database_file(store)
    return list(path.parent.glob(f"{path.name}*"))


def backup_of(store, folder):
    store.run("backup", str(folder / "backup"), "--force")
    return folder / "backup"


def erase(api, what, ids):
    if what == "node":
        return api.delete("nodes/ward/bed", recursive=True, erase=True)
    return api.delete(
        f"items/{LEAF}", erase=True, **{"all": True} if what == "all" else {"id": ids}
    )


def under_way(store):
    return any(key.startswith("erasure") for key in record_keys(store))


@contextlib.contextmanager
def old_state_held(store):
    """A reader holds an erasure up, as a backup would."""
    with contextlib.closing(sqlite3.connect(database_file(store))) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM items").fetchall()
        yield


def move_on(store):
    """Lets time pass for a frozen store, and wakes it."""
    store.jump(10)
    store.status("/healthz")


@pytest.mark.parametrize("what", ["node", "all", "ids"])
def test_the_bytes_are_gone_when_the_reply_comes(new_store, tmp_path, what):
    store = new_store()
    api = Api.of(store, "alice")
    ids = fill(api)
    if what == "node":
        api.patch(f"nodes/{LEAF}", {"title": marked("oldtitle")})
        api.patch(f"nodes/{LEAF}", {"title": marked("title"), "attributes": {"a": marked("node")}})
        api.post(f"subscriptions/{LEAF}", {"options": {"where": f"name = '{marked('filter')}'"}})
    assert {"small", "large", "attribute", "room", "key", "id"} <= traces(*files_of(store))

    assert erase(api, what, ids) == {"copies": [], "warnings": []}
    assert traces(*files_of(store)) == set()
    assert traces(backup_of(store, tmp_path)) == set()
    assert MARKER not in store.log
    assert api.get("nodes/ward/other")["stats"]["items"] == 3000
    assert len(api.items("ward", where="text('stays')", limit=1000)) == 1000
    assert [x["details"]["erase"] for x in trail(api, "ward") if "erase" in x["details"]][-1]
    api.publish(LEAF, id="new")
    store.restart()
    assert api.ids(LEAF) == ["new"]


def test_erasing_one_item_takes_its_earlier_versions_and_no_other_item(store, tmp_path):
    api = Api.of(store, "alice")
    api.publish("notes", "stays " * 60_000, id="stays")
    for version in ("small", "large " * 60_000, "last"):
        api.publish("notes", marked(version), id="goes")
    api.delete("items/notes", id="goes", erase=True)
    assert traces(backup_of(store, tmp_path)) == set()
    assert api.content("notes", id="stays").text == "stays " * 60_000
    assert api.ids("notes") == ["stays"]


def test_publishing_and_streams_go_on_meanwhile(store):
    api = Api.of(store, "alice")
    fill(api, 200)
    api.create("busy")
    ids = [str(n) for n in range(40)]
    with api.events("busy") as stream, ThreadPoolExecutor() as pool:
        publishing = pool.submit(lambda: [api.publish("busy", id=each) for each in ids])
        assert stream.ids(1) == ids[:1]
        erase(api, "node", None)
        publishing.result()
        assert stream.ids(39) == ids[1:]


@pytest.mark.parametrize("mishap", ["crash", "hang-up"])
def test_an_erasure_that_has_begun_finishes_by_itself(new_store, mishap):
    store = new_store()
    api = Api.of(store, "alice")
    fill(api, 200)
    with old_state_held(store), socket.create_connection((LOOPBACK, store.port)) as link:
        request = "DELETE /api/v1/nodes/ward/bed?recursive=true&erase=true HTTP/1.1\r\n"
        link.sendall(f"{request}Host: x\r\nAuthorization: Bearer {api.token}\r\n\r\n".encode())
        wait_until(lambda: under_way(store), "the erasure to begin")
        if mishap == "crash":
            store.kill()
    if mishap == "crash":
        store.start()
    wait_until(lambda: not under_way(store), "the erasure to end")
    assert traces(*files_of(store)) == set()
    with refused("node_not_found"):
        api.items(LEAF)
    assert api.get("nodes/ward/other")["stats"]["items"] == 600


def test_the_reply_names_the_copies(api, other, ward):
    leaf, copy, far = f"{ward}/bed/hr", f"{ward}-copy", f"{ward}-far"
    api.publish(leaf, id="second")
    api.affiliate(ward, other, "member")
    route(other, ward, ward, copy, start="beginning")
    has_published(other, ward, 2)
    other.affiliate(copy, api, "member")
    route(other, far, copy, far, start="beginning")
    has_published(other, far, 2)
    [made] = [x["id"] for x in other.items(copy) if x["caused_by"][0]["id"] == "kept"]

    copies = {x["node"]: x for x in api.delete(f"items/{leaf}", id="kept", erase=True)["copies"]}
    assert (copies[copy]["ids"], copies[copy]["processor"]) == ([made], ward)
    assert copies.keys() == {copy, far}
    other.delete(f"processors/{ward}")
    copies = api.delete(f"nodes/{ward}", recursive=True, erase=True)["copies"]
    assert {each["node"] for each in copies} == {copy, far}
    assert len(other.items(copy)) == 2


def test_copies_that_are_erased_with_it_are_not_named(api, ward):
    route(api, ward, f"{ward}/bed", f"{ward}/copy", start="beginning")
    has_published(api, ward, 1)
    assert api.delete(f"nodes/{ward}", recursive=True, erase=True)["copies"] == []
    api.delete(f"processors/{ward}")


def test_without_the_flag_or_the_right_nothing_is_erased(api, other, ward):
    leaf = f"{ward}/bed/hr"
    api.affiliate(ward, other, "member")
    for path, query in [(f"items/{leaf}", {"id": "kept"}), (f"nodes/{leaf}", {})]:
        with refused("forbidden"):
            other.delete(path, erase=True, query=query)
    with refused("item_not_found"):
        api.delete(f"items/{leaf}", id=["kept", "missing"], erase=True)
    assert api.send("DELETE", f"items/{leaf}", id="kept", erase=False).status_code == 204


def test_on_postgres_the_bytes_leave_the_tables_files(new_store, postgres, tmp_path):
    store = new_store(None, postgres.create_database())
    api = Api.of(store, "alice")
    fill(api, 200)
    api.patch(f"nodes/{LEAF}", {"title": marked("title")})
    location = "SELECT current_setting('data_directory') || '/base/' || oid FROM pg_database"
    folder = Path(postgres.sql(f"{location} WHERE datname = current_database()", store.database))

    def on_disk():
        postgres.sql("CHECKPOINT")
        return traces(*folder.iterdir())

    assert {"small", "attribute", "title"} <= on_disk()
    assert "Postgres" in " ".join(erase(api, "node", None)["warnings"])
    assert on_disk() == set()
    assert traces(backup_of(store, tmp_path)) == set()
    assert api.get("nodes/ward/other")["stats"]["items"] == 600


def test_a_copy_of_large_content_stays_whole(api, ward):
    film = "frame " * 100_000
    api.publish(f"{ward}/film", film, id="f")
    route(api, ward, f"{ward}/film", f"{ward}/copy", start="beginning")
    has_published(api, ward, 1)
    [copy] = api.delete(f"items/{ward}/film", id="f", erase=True)["copies"]
    assert api.content(copy["node"], id=copy["ids"][0]).text == film


def test_a_reply_that_cannot_wait_for_a_reader_does_not_claim_success():
    with FrozenClockStore() as store, ThreadPoolExecutor() as pool:
        api = Api.of(store, "alice")
        api.publish(LEAF, marked("small"))
        with old_state_held(store):
            erasing = pool.submit(erase, api, "node", None)
            wait_until(lambda: move_on(store) or erasing.done(), "the reply")
        with refused("unavailable", "still"):
            erasing.result()
        wait_until(lambda: move_on(store) or not under_way(store), "the erasure to end")
        assert traces(*files_of(store)) == set()
