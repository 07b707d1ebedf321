"""Damage is found, never served or backed up, and what is left can be saved."""

import contextlib
import random
import re
import sqlite3
from pathlib import Path

import pytest

from tests.conftest import ADMIN_FLAGS
from tests.harness import Postgres
from tests.history.support import History, numbers, search
from tests.http.api import Api, refused
from tests.operating.support import doctor

PICTURE = b"\xff\xd8\xff" + random.Random(2).randbytes(600_000)
PAGE = 4096


def replace_in_file(store, old, new):
    store.stop()
    file = Path(store.database.removeprefix("sqlite://"))
    assert old in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(old, new))
    store.start()


def zero_the_page_with(file, text, size=PAGE):
    data = file.read_bytes()
    with file.open("r+b") as damaged:
        for found in re.finditer(re.escape(text), data):
            damaged.seek(found.start() // size * size)
            damaged.write(bytes(size))
    assert file.read_bytes() != data


def salvage(store, new_store, tmp_path):
    """What it lists, and a sound store of what it saved."""
    listed = store.run("backup", "--salvage", str(tmp_path / "salvaged"))
    saved = new_store(flags=ADMIN_FLAGS, start=False)
    saved.run("restore", str(tmp_path / "salvaged"))
    assert doctor(saved)["integrity"]["status"] == "ok"
    return listed, Api.of(saved.start(), "admin")


def test_changed_content_is_named_refused_and_removable(store, request, new_store, tmp_path):
    api = Api.of(store, "alice")
    api.create("notes", content_type="text/plain", max_items=3)
    for id, content in [("a", "first"), ("b", "written so"), ("c", "third")]:
        api.publish("notes", content, id=id)
    api.publish("camera", PICTURE, id="picture")
    assert doctor(store)["integrity"]["status"] == "ok"
    if store.database.startswith("sqlite"):
        replace_in_file(store, b"written so", b"written no")
        replace_in_file(store, PICTURE[1000:1008], bytes(8))
    else:
        change = "UPDATE items SET content = 'written no' WHERE id = 'b';"
        change += "UPDATE chunks SET data = set_byte(data, 0, 1) WHERE n = 0"
        request.getfixturevalue("postgres").sql(change, store.database)

    with refused("internal", "checksum"):
        api.content("notes", id="b")
    with refused("internal", "checksum"):
        api.content("camera")
    assert api.content("notes", id="c").text == "third"
    named = ['the item "b" of notes', 'the content of the item "picture" of camera']
    found = doctor(store)["integrity"]
    assert found["status"] == "failed" and all(name in found["detail"] for name in named)
    assert "integrity" not in doctor(store, "--quick")
    with pytest.raises(RuntimeError, match=r"damaged.*--salvage"):
        store.run("backup", str(tmp_path / "backup"))

    listed, saved = salvage(store, new_store, tmp_path)
    assert all(name in listed for name in named)
    assert (saved.ids("notes"), saved.ids("camera")) == (["c", "a"], [])

    # A damaged item stands in the way of neither retention nor deleting.
    api.publish_ids("notes", "de")
    assert api.ids("notes") == ["e", "d", "c"]
    api.delete("items/camera", id="picture")


def test_a_lost_page_of_items_costs_only_those(new_store, tmp_path):
    history = History(new_store(flags=ADMIN_FLAGS), None)
    history.fill_rows("log", range(600))
    history.fill("sealed", range(300))
    history.store.stop()
    with contextlib.closing(sqlite3.connect(history.file)) as file:
        file.execute("VACUUM")
    for n in (200, 400):
        zero_the_page_with(history.file, b'{"a":{"n":%d}}' % n)

    assert doctor(history.store)["integrity"]["status"] == "failed"
    listed, saved = salvage(history.store, new_store, tmp_path)
    left = numbers(search(saved, "log"))
    lost = sorted(set(range(600)) - set(left))
    assert {200, 400} <= set(lost) and len(lost) < 80 and {0, 300, 599} <= set(left)
    assert f"log lacks {len(lost)} of its 600 items" in listed
    assert saved.get("nodes/log")["stats"]["items"] == len(left)
    assert numbers(search(saved, "log", where="n = 300")) == [300]
    assert numbers(search(saved, "sealed")) == list(range(300))
    assert saved.publish("log", {"n": 600})["seq"] == 601


def test_what_a_lost_node_held_is_saved_and_stays_closed(new_store, tmp_path):
    store = new_store(flags=ADMIN_FLAGS)
    api = Api.of(store, "alice")
    api.batch("", [{"node": f"before{n}", "content": n} for n in range(20)])
    api.create("ward", kind="collection", private=True, title="a title to find it by")
    api.batch("", [{"node": f"after{n}", "content": n} for n in range(40)])
    api.publish("ward/bed", "61")
    store.stop()
    zero_the_page_with(Path(store.database.removeprefix("sqlite://")), b"a title to find it by")

    listed, saved = salvage(store, new_store, tmp_path)
    assert "check who has access" in listed and "salvaged-21," in listed
    assert len(search(saved, "")) == 61
    assert saved.content("ward/bed").text == "61"
    with refused("node_not_found"):
        saved.with_token(jid="bob@localhost")[0].items("ward/bed")


def test_a_damaged_page_of_postgres(new_store, tmp_path):
    with Postgres() as postgres:
        history = History(new_store(None, postgres.create_database(), flags=ADMIN_FLAGS), postgres)
        history.fill_rows("log", range(600))
        history.store.stop()
        path = postgres.sql("SELECT pg_relation_filepath('items')", history.store.database)
        postgres.stop()
        with (postgres.folder / "data" / path).open("r+b") as table:
            table.seek(3 * 8192)
            table.write(b"\xff" * 8192)
        postgres.start()

        assert doctor(history.store)["integrity"]["status"] == "failed"
        listed, saved = salvage(history.store, new_store, tmp_path)
    left = numbers(search(saved, "log"))
    assert 520 < len(left) < 600 and {0, 599} <= set(left)
    assert f"log lacks {600 - len(left)} of its 600 items" in listed


def test_rows_that_are_simply_missing_are_noticed(store, request, database_kind):
    history = History(store, database_kind == "postgres" and request.getfixturevalue("postgres"))
    history.fill_rows("log", range(5))
    history.sql("DELETE FROM items WHERE id = 'r2'")
    assert "log, which has 4 items and should have 5" in doctor(store)["integrity"]["detail"]


def test_a_changed_right_is_never_used(new_store, tmp_path):
    store = new_store(flags=ADMIN_FLAGS)
    api = Api.of(store, "alice")
    api.publish("door", "open")
    api.patch("affiliations/door", {"nurse@localhost": "member"})
    with pytest.raises(RuntimeError, match=r"record affiliation/.*checksum.*--salvage"):
        replace_in_file(store, b'"nurse@localhost","member"', b'"purse@localhost","member"')
    assert "`records`" in doctor(store)["integrity"]["detail"]
    listed, saved = salvage(store, new_store, tmp_path)
    assert "affiliation/" in listed
    assert [each["jid"] for each in saved.get("affiliations/door")["affiliations"]] == [api.jid]
