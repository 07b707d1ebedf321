"""A large subtree is changed in many commits, between which others get their turn."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from tests.conftest import ADMIN_FLAGS
from tests.harness import wait_until
from tests.http.api import Api, refused
from tests.operating.support import metric

NODES = 2100


def test_it_goes_in_steps_and_whole(new_store):
    store = new_store(flags=ADMIN_FLAGS)
    api = Api.of(store, "alice")
    api.batch("", [{"node": f"fleet/{n % 7}/{n}", "content": "a secret"} for n in range(NODES)])
    api.publish("other", "1")
    with refused("forbidden"):
        Api.of(store, "bob").delete("nodes/fleet", recursive=True)

    with api.events("fleet/0/0") as stream:
        before = metric(store, "commits_total")
        # With a redirect that is refused, nothing may have gone.
        with refused("invalid"):
            api.delete("nodes/fleet", recursive=True, redirect="x" * 3000)
        api.delete("nodes/fleet", recursive=True, redirect="xmpp:example.org?;node=fleet")
        assert metric(store, "commits_total") - before > NODES // 1000
        assert stream.rest()

    assert [node["name"] for node in api.get("nodes")["nodes"]] == ["other"]
    with refused("node_not_found") as problem:
        api.get("nodes/fleet")
    assert problem["redirect"] == "xmpp:example.org?;node=fleet"
    [entry] = Api.of(store, "admin").get("audit", action="delete")["entries"]
    assert entry["details"]["nodes"] == NODES + 8


def test_erasing_it_leaves_no_bytes(new_store):
    store = new_store()
    api = Api.of(store, "alice")
    api.batch("", [{"node": f"fleet/{n}", "content": "a secret"} for n in range(1100)])
    api.delete("nodes/fleet", recursive=True, erase=True)
    folder = Path(store.database.removeprefix("sqlite://")).parent
    assert not any(b"a secret" in file.read_bytes() for file in folder.glob("store.db*"))


def test_children_move_up_and_an_account_goes_in_steps(new_store):
    store = new_store(flags=ADMIN_FLAGS)
    api, bob, admin = (Api.of(store, name) for name in ("alice", "bob", "admin"))
    api.batch("", [{"node": f"site/fleet/{n}", "content": n} for n in range(2100)])
    api.affiliate("site/fleet", bob, "outcast")

    before = metric(store, "commits_total")
    api.delete("nodes/site/fleet")
    assert metric(store, "commits_total") - before > 2
    for node in ("site/fleet/0", "site/fleet/2099"):
        assert api.get(f"nodes/{node}")["parent"] == "site"
        with refused("forbidden"):
            bob.items(node)

    api.publish("own", "1")
    before = metric(store, "commits_total")
    removal = admin.delete(f"accounts/{api.jid}")
    assert metric(store, "commits_total") - before > 2
    assert len(removal["affiliations"]) == 2102
    assert removal["sole_owner_of"] == ["site", "own"]
    assert [each["node"] for each in admin.get(f"accounts/{admin.jid}")["affiliations"]] == [
        "site",
        "own",
    ]
    assert admin.get(f"accounts/{api.jid}")["affiliations"] == []


def test_a_long_access_list_is_handed_down_in_steps(new_store):
    store = new_store()
    api, bob = Api.of(store, "alice"), Api.of(store, "bob")
    api.batch("", [{"node": f"ward/{n}", "content": n} for n in range(12)])
    api.patch(
        "affiliations/ward",
        {f"m{n}@localhost": "member" for n in range(300)} | {bob.jid: "outcast"},
    )
    before = metric(store, "commits_total")
    api.delete("nodes/ward")
    assert metric(store, "commits_total") - before > 3
    for node in ("ward/0", "ward/11"):
        with refused("forbidden"):
            bob.items(node)


def test_it_is_closed_in_steps_and_keep_counts_only_some(new_store):
    store = new_store()
    api, bob = Api.of(store, "alice"), Api.of(store, "bob")
    api.create("fleet", kind="collection")
    api.affiliate("fleet", bob, "publisher")
    old = {"content": "1", "time": "2024-01-01T00:00:00Z"}
    bob.batch("", [{"node": f"fleet/{n}", **old} for n in range(1100)])
    api.affiliate("fleet", bob, "none")
    for caller, code, settings in [(bob, "forbidden", {}), (api, "invalid", {"max_items": 0})]:
        with refused(code):
            caller.patch("nodes/fleet", {"private": True} | settings)
    assert bob.ids("fleet/0")

    before = metric(store, "commits_total")
    closed = api.patch("nodes/fleet", {"private": True})
    assert metric(store, "commits_total") - before > 2
    assert f"only as creators: {bob.jid}." in closed["warnings"][0]
    assert [grant["jid"] for grant in closed["grants"]] == [api.jid]
    for node in ("fleet/0", "fleet/1099"):
        with refused("node_not_found"):
            bob.items(node)

    change = api.patch("nodes/fleet", {"keep": "30d"}, dry_run=True)
    assert change["removed_items"] == 1100
    assert "up to 600 items" in change["warnings"][-1]


def test_a_deletion_that_a_crash_interrupts_is_finished(new_store, postgres):
    store = new_store(None, postgres.create_database())
    api = Api.of(store, "alice")
    api.batch("", [{"node": f"fleet/{n}", "content": "a secret"} for n in range(1100)])

    def records(kind):
        return int(
            postgres.sql(f"SELECT count(*) FROM records WHERE key LIKE '{kind}/%'", store.database)
        )

    # The last step needs the row of the top.
    with (
        postgres.holding("UPDATE records SET value = value WHERE key = 'node/1'", store.database),
        ThreadPoolExecutor() as pool,
    ):
        asking = pool.submit(
            api.delete, "nodes/fleet", recursive=True, erase=True, redirect="xmpp:new"
        )
        wait_until(lambda: records("deletion") == 1, "the deletion to begin")
        store.kill()
        with pytest.raises(httpx.TransportError):
            asking.result()
    assert records("node") > 0

    store.start()
    wait_until(lambda: not api.get("nodes")["nodes"], "the rest to go")
    with refused("node_not_found") as problem:
        api.get("nodes/fleet")
    assert problem["redirect"] == "xmpp:new"
    wait_until(lambda: records("deletion") + records("erasure") == 0, "the erasure")
    assert postgres.sql("SELECT count(*) FROM items", store.database) == "0"
