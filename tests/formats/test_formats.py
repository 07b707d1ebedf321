"""A store of every released format opens whole, and goes on where it was."""

import contextlib
import gzip
import json
import sqlite3

import httpx
import pytest

from tests.formats.make import FOLDER, PICTURE, minute
from tests.harness import TIMEOUT, wait_until

FORMATS = sorted(path.stem for path in FOLDER.glob("format-*.json"))


def known_part(now, then):
    """`now` without the fields that replies have gained since `then`."""
    if isinstance(now, dict) and isinstance(then, dict):
        # The last digit of a mean depends on the order in which its numbers are added.
        if isinstance(then.get("mean"), float) and now.get("mean") == pytest.approx(
            then["mean"], rel=1e-14
        ):
            now = now | {"mean": then["mean"]}
        return {key: known_part(now[key], then[key]) for key in now if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [known_part(*pair) for pair in zip(now, then, strict=True)]
    return now


def test_the_current_format_has_a_fixture(new_store):
    path = new_store().database.removeprefix("sqlite://")
    with contextlib.closing(sqlite3.connect(path)) as file:
        [(number,)] = file.execute("SELECT format FROM head")
    assert f"format-{number}" in FORMATS, "run: python -m tests.formats.make"


@pytest.mark.parametrize("way", ["opened", "restored to sqlite", "restored to postgres"])
@pytest.mark.parametrize("name", FORMATS)
def test_an_old_store_is_whole(name, way, new_store, tmp_path, request):
    recorded = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    file = tmp_path / "store.db"
    file.write_bytes(gzip.decompress((FOLDER / f"{name}.backup.gz").read_bytes()))
    store = new_store(None, f"sqlite://{file}" if way == "opened" else None, start=False)
    # The recorded answers include audit entries, which would lapse after a year.
    store.flags += ["--audit-days", "36500"]
    if way.endswith("postgres"):
        store.database = request.getfixturevalue("postgres").create_database()
    if way != "opened":
        store.run("restore", str(file))
    with httpx.Client(
        base_url=f"{store.start().url}/api/v1/", timeout=TIMEOUT, trust_env=False
    ) as api:
        check_rights(api, recorded["tokens"])
        api.headers["Authorization"] = f"Bearer {recorded['tokens']['alice']}"
        for asked in recorded["answers"]:
            answer = api.get(asked["path"], params=asked["query"]).json()
            assert known_part(answer, asked["answer"]) == asked["answer"], asked["path"]
        assert api.get("content/home/picture").content == PICTURE
        assert api.get("content/home/bell").content == b"\xe9t\xe9"
        check_that_it_goes_on(api)


def check_rights(api, tokens):
    for who, node, status in [
        ("bob", "home/door", 200),
        ("carol", "home/door", 403),
        ("carol", "home/notes", 403),
        ("carol", "home/climate", 200),
        ("eve", "home/climate", 403),
        ("door reader", "home/door", 200),
        ("door reader", "home/climate", 403),
    ]:
        reply = api.get(f"items/{node}", headers={"Authorization": f"Bearer {tokens[who]}"})
        assert reply.status_code == status, (who, node)


def check_that_it_goes_on(api):
    def items(node, field, **query):
        found = api.get(f"items/{node}", params={"order": "asc", **query}).json()
        return [item[field] for item in found.get("items", [])]

    wait_until(lambda: items("passing", "id") == ["stays"], "an item to expire")
    [summary] = wait_until(lambda: items("derived/hourly", "content"), "the open span to close")
    assert summary == {"count": 3, "min": -3, "max": 21.5, "mean": 12.5}

    query = {"id": "d", "time": minute(3)}
    assert api.post("items/home/climate", json={"temp": 10}, params=query).json()["seq"] == 5
    wait_until(lambda: len(items("derived/warm", "id")) > 1, "the member to leave")
    assert [change["event"] for change in items("derived/warm", "content")] == ["enter", "leave"]
    wait_until(lambda: len(items("derived/fahrenheit", "id")) > 3, "the route's output")
    assert [c["fahrenheit"] for c in items("derived/fahrenheit", "content")][2:] == [70.7, 50]

    with api.stream("GET", "events/home/climate", params={"durable": "logger"}) as stream:
        events = (json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:"))
        ids = (event["id"] for event in events if "id" in event)
        assert [next(ids) for _ in range(3)] == ["b", "c", "d"]

    api.delete("items/home/climate", params={"id": "c"}).raise_for_status()
    assert items("home", "id", where="temp > 5") == ["a", "d"]
