"""Private collections, readers, the audit trail, accounts and erasure."""

import contextlib
import sqlite3
import threading
from datetime import timedelta

import pytest

import ctxstore
from tests.harness import wait_until


def test_closing_a_collection(client, new_client, node, caplog):
    leaf = f"{node}/hr"
    client.publish(leaf, 61)
    client.set_affiliations(leaf, {"carol@localhost": "member"})
    [warning] = client.configure_node(node, access_model="whitelist").warnings
    assert warning in caplog.messages
    assert client.node(leaf).effective_access == "open"

    closed = client.configure_node(node, private=True)
    assert closed.config["private"]
    assert not {"warnings", "grants", "removed_items"} & closed.config.keys()
    assert ("carol@localhost", leaf) in [(grant.jid, grant.node) for grant in closed.grants]
    seen = new_client("carol").node(leaf)
    assert (seen.effective_access, seen.private_collection) == ("private", node)
    assert (seen.rights.grant, closed.rights.grant) == (False, True)
    with pytest.raises(ctxstore.NotFoundError):
        new_client("bob").latest(leaf)
    readers = {reader.jid for reader in client.readers(node) if reader.kind == "account"}
    assert readers - {"admin@localhost"} == {"alice@localhost", "carol@localhost"}

    caplog.clear()
    client.set_affiliations(node, {"carol@localhost": "none"})
    assert leaf in caplog.text


def test_a_dry_run_counts_and_changes_nothing(client, node):
    client.publish_many(ctxstore.NewItem(node, value) for value in range(5))
    tried = client.configure_node(node, max_items=2, dry_run=True)
    assert (tried.removed_items, tried.config["max_items"], tried.stats.items) == (3, None, 5)
    assert client.configure_node(node, max_items=2).removed_items == 3


async def test_the_audit_trail_is_paged(async_client, node, monkeypatch):
    monkeypatch.setattr("ctxstore._transport._PAGE_SIZE", 2)
    await async_client.create_node(node, kind="collection", private=True)
    nurses = [f"nurse{n}@localhost" for n in range(5)]
    for nurse in nurses:
        await async_client.set_affiliations(node, {nurse: "member"})
    entries = [each async for each in async_client.audit(node, action="affiliate", since="1h")]
    assert [entry.subject for entry in entries] == nurses[::-1]
    assert {(e.jid, e.node, e.via, e.count) for e in entries} == {
        ("alice@localhost", node, "http", 1)
    }
    assert entries[0].time > entries[-1].time
    assert len([each async for each in async_client.audit(node, limit=3)]) == 3
    assert [each async for each in async_client.audit(node, jid="bob@localhost")] == []


def test_removing_an_account(client, new_client, node, unique):
    jid = unique("leaver") + "@localhost"
    leaver, admin = new_client(jid), new_client("admin")
    leaver.publish(node, 1)
    leaver.add_subscription(node, durable="mine")
    made = leaver.create_token("phone", expires=timedelta(hours=1))
    assert (made.admin, made.made_by) == (False, leaver.me().token.id)
    account = admin.account(jid)
    assert (account.admin, account.sole_owner_of, len(account.tokens)) == (False, (node,), 2)
    assert account.subscriptions[0].node == account.affiliations[0].node == node
    with pytest.raises(ctxstore.ForbiddenError):
        client.remove_account(jid)

    removed = admin.remove_account(jid, to="alice@localhost")
    assert (removed.handed_to, removed.tokens) == ("alice@localhost", account.tokens)
    assert client.node(node).affiliation == "owner"
    assert jid in [entry.subject for entry in admin.audit(action="remove_account")]
    with pytest.raises(ctxstore.UnauthenticatedError):
        leaver.me()


def test_erasing_names_the_copies(client, node):
    leaf, archive = f"{node}/note", f"{node}-archive"
    first = client.publish(leaf, "one")
    client.declare_route(node, leaf, archive, start="beginning")
    wait_until(lambda: client.processor(node).stats.published)
    copy = ctxstore.Copy(node=archive, processor=node, ids=(client.latest(archive).id,))
    assert client.retract(leaf, first.id, erase=True).copies == (copy,)
    assert client.retract(leaf, [], erase=True).copies == ()
    assert client.purge(leaf, erase=True).copies[0].node == archive
    assert client.purge(leaf) is None
    assert client.delete_node(node, recursive=True, erase=True).copies[0].node == archive
    with pytest.raises(ctxstore.NotFoundError):
        client.delete_node(node, erase=True)


def test_an_erasure_is_awaited_beyond_the_timeout(store):
    with ctxstore.Client(store.url, store.token("alice"), timeout=0.5, retry_for=0) as client:
        path = store.database.removeprefix("sqlite://")
        store.http().post("/api/v1/items/note", content="one").raise_for_status()
        # A reader holds the erasure up, as a backup does.
        with contextlib.closing(sqlite3.connect(path, check_same_thread=False)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM head").fetchall()
            release = threading.Timer(1.5, reader.rollback)
            release.start()
            assert client.purge("note", erase=True).copies == ()
            assert not reader.in_transaction
            release.join()
