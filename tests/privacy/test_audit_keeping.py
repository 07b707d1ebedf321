"""How the audit trail is coalesced, kept and shared."""

from datetime import datetime

import pytest

from tests.harness import wait_until
from tests.harness.clock import FrozenClockStore
from tests.http.api import Api, refused
from tests.privacy.support import assert_hidden, brief, make_private, trail

HOUR, DAY = 3600, 86400


def private_ward(store):
    """Its owner, and a member."""
    alice, bob = Api.of(store, "alice"), Api.of(store, "bob")
    alice.create("ward", kind="collection", private=True)
    alice.publish("ward/hr")
    alice.affiliate("ward", bob, "member")
    return alice, bob


def reads_recorded(api):
    return brief(trail(api, "ward", action="read"), "jid", "count")


def test_reads_are_one_entry_until_an_hour_passes_without_one():
    with FrozenClockStore() as store:
        alice, bob = private_ward(store)
        for pause in (0, 0, HOUR - 60, HOUR - 60):
            store.jump(pause)
            bob.items("ward/hr")
        alice.items("ward/hr")
        store.jump(HOUR + 60)
        bob.items("ward/hr")
        assert sorted(reads_recorded(alice)) == [(alice.jid, 1), (bob.jid, 1), (bob.jid, 4)]
        first = trail(alice, "ward", action="read", jid=bob.jid)[0]
        span = datetime.fromisoformat(first["until"]) - datetime.fromisoformat(first["time"])
        assert span.total_seconds() == 2 * (HOUR - 60)


def test_steady_reading_makes_one_entry_a_day():
    with FrozenClockStore() as store:
        alice, bob = private_ward(store)
        for _ in range(30):
            bob.items("ward/hr")
            store.jump(3500)
        assert reads_recorded(alice) == [(bob.jid, 25), (bob.jid, 5)]


@pytest.mark.parametrize(
    ("days", "settings"),
    [
        (365, {}),
        (2, {"flags": ["--audit-days", "2"]}),
        (3, {"env": {"CTXSTORE_AUDIT_DAYS": "3"}}),
        (4, {"config": "audit_days = 4"}),
    ],
    ids=["default", "flag", "variable", "file"],
)
def test_it_has_its_own_retention(days, settings):
    with FrozenClockStore(**settings) as store:
        alice, bob = private_ward(store)
        bob.items("ward/hr")
        before = trail(alice, "ward")
        store.jump(days * DAY - HOUR)
        alice.patch("nodes/ward/hr", {"item_expire": 1})
        assert trail(alice, "ward")[:-1] == before

        def only_the_newest():
            store.jump(HOUR)
            return brief(trail(alice, "ward"), "action") == [("configure",)]

        wait_until(only_the_newest, "old entries to go")


def test_changes_survive_a_crash_and_reads_a_stop(store):
    alice, bob = private_ward(store)
    alice.affiliate("ward/hr", bob, "publisher")
    store.restart()
    assert brief(trail(alice, "ward", action="affiliate"), "node") == [("ward",), ("ward/hr",)]
    for _ in range(3):
        bob.items("ward/hr")
    store.stop()
    store.start()
    assert reads_recorded(alice) == [(bob.jid, 3)]


def test_it_is_in_backups(store, new_store, postgres, tmp_path):
    alice, bob = private_ward(store)
    bob.items("ward/hr")
    before = trail(alice, "ward")
    store.run("backup", str(tmp_path / "backup"))
    on_sqlite = store.database.startswith("sqlite")
    moved = new_store(None, postgres.create_database() if on_sqlite else None, start=False)
    moved.run("restore", str(tmp_path / "backup"))
    alice = Api(moved.start().http(None), alice.jid, alice.token)
    assert trail(alice, "ward") == before
    alice.patch("nodes/ward", {"title": "Ward"})
    assert trail(alice, "ward")[:-1] == before
    assert_hidden(Api.of(moved, "carol"), "ward/hr")


def test_two_instances_close_together_and_keep_one_trail(new_store, postgres):
    first = new_store(None, postgres.create_database())
    second = new_store(None, first.database)
    alice, bob = Api.of(first, "alice"), Api.of(first, "bob")
    alice_there, bob_there = (Api(second.http(None), x.jid, x.token) for x in (alice, bob))
    alice.publish("ward/hr")
    with bob_there.events("ward/hr") as stream:
        make_private(alice, "ward")
        with refused("node_not_found"):
            bob_there.items("ward/hr")
        assert [event.kind for event in stream.rest()] == ["error"]
    alice_there.affiliate("ward", bob, "member")
    for reader in (bob, bob_there, bob, bob_there):
        reader.items("ward/hr")
    actions = {("configure",), ("refused",), ("affiliate",), ("read",)}
    for owner in (alice, alice_there):
        wait_until(lambda o=owner: set(brief(trail(o, "ward"), "action")) == actions, "the trail")
    second.stop()
    assert sum(count for _, count in reads_recorded(alice)) == 4
