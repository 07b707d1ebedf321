"""Format 1 knew nothing of privacy and gains no right by it. Later formats keep what they knew."""

import json

import pytest

from tests.formats.make import FOLDER
from tests.formats.test_formats import FORMATS
from tests.formats.test_records import unpack
from tests.http.api import Api, refused
from tests.privacy.support import assert_hidden, make_private, reads, trail


@pytest.fixture
def holders(new_store, database, tmp_path):
    """Restores a fixture, and gives a client for each of its tokens."""

    def restore(name):
        (tmp_path / "fixture").mkdir()
        store = new_store(None, database, start=False)
        store.run("restore", str(unpack(name, tmp_path / "fixture")))
        tokens = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))["tokens"]
        client = store.start().http(None)
        return {who: Api(client, f"{who}@localhost", token) for who, token in tokens.items()}

    return restore


def test_an_upgrade_opens_nothing_and_closes_nothing(holders):
    who = holders("format-1")
    assert [name for name, api in who.items() if api.get("me")["admin"]] == []
    nodes = who["alice"].get("nodes")["nodes"]
    assert all(x["effective_access"] == x["access_model"] and not x["private"] for x in nodes)
    assert trail(who["alice"], "home") == []
    leaves = {x["name"] for x in nodes if x["name"].startswith("home/")}
    assert {name: {x for x in leaves if reads(api, x)} for name, api in who.items()} == {
        "alice": leaves,
        "bob": leaves,
        "admin": leaves - {"home/door", "home/notes"},
        "carol": leaves - {"home/door", "home/notes"},
        "eve": set(),
        "door reader": {"home/door"},
    }


def test_a_collection_of_format_1_can_be_made_private(holders):
    who = holders("format-1")
    grants = make_private(who["alice"], "home")["grants"]
    assert ("home", who["bob"].jid) in {(each["node"], each["jid"]) for each in grants}
    assert reads(who["bob"], "home/climate")
    for outsider in ("admin", "carol", "eve"):
        assert_hidden(who[outsider], "home/climate")
    assert_hidden(who["carol"], "home/notes")


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "format-1"])
def test_a_ward_stays_private(holders, name):
    who = holders(name)
    alice, leaves = who["alice"], ("ward/bed/pulse", "ward-copy", "ward-archive")
    assert_hidden(who["eve"], "ward/bed/pulse")
    assert [x for x in leaves if reads(who["eve"], x)] == []
    assert all(reads(who["operator"], x) and reads(alice, x) for x in leaves)
    assert reads(who["carol"], "ward/bed/pulse")
    copies = [x["node"] for x in alice.get("readers/ward")["readers"] if x["kind"] == "copy"]
    assert "ward-copy" in copies

    make_private(alice, "annex")
    assert [reads(who["carol"], f"annex/{x}") for x in ("created", "confirmed")] == [False, True]

    with refused("forbidden"):
        alice.with_token(access="read")[0].delete("subscriptions/ward", durable="chart")
    assert reads(who["made"], "ward/bed/pulse")
    alice.delete(f"tokens/{who['maker'].get('me')['token']['id']}")
    with refused("unauthenticated"):
        who["made"].get("me")
