"""A large subtree goes in many commits, between which others get their turn."""

from pathlib import Path

from tests.conftest import ADMIN_FLAGS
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

    before = metric(store, "commits_total")
    removal = admin.delete(f"accounts/{api.jid}")
    assert metric(store, "commits_total") - before > 2
    assert len(removal["affiliations"]) == 2101
    assert admin.get(f"accounts/{api.jid}")["affiliations"] == []
