"""Closing a ward, seeing who reads it, off-boarding and erasing, from a script and a terminal."""

import json
import re
from pathlib import Path

import httpx
import pytest

from tests.cli.shell import BAD_INPUT, CONFLICT, DENIED, FAILED, NOT_FOUND, USAGE, Shell
from tests.harness import wait_until


@pytest.fixture
def bob(cli_store):
    return Shell(cli_store, "bob")


@pytest.fixture
def admin(cli_store):
    return Shell(cli_store, "admin")


def rows(text):
    return [line.split("\t") for line in text.splitlines()]


def test_a_whitelist_on_a_collection_warns_and_private_closes_it(cli, bob, node):
    leaf = f"{node}/bed1/hr"
    cli("publish", leaf, "61")
    cli("access", "set", leaf, "carol@localhost", "member")
    out, note = cli.run("configure", node, "--access", "whitelist", "--json")
    assert f"warning: {json.loads(out)['warnings'][0]}" in note
    assert "--private" in note
    assert bob("get", leaf) == "61"

    out, note = cli.run("configure", node, "--private")
    assert (out, note.count("carol@localhost")) == (b"", 1)
    bob.fails(NOT_FOUND, "get", leaf)
    cli.fails(USAGE, "configure", node, "--private", "--no-private")
    cli.fails(BAD_INPUT, "configure", leaf, "--private")
    assert cli.json("configure", node, "--no-private")[0]["private"] is False


def test_names_outside_keep_a_collection_from_being_private(cli, cli_store, admin, node):
    cli("create", node, "--collection")
    stray = {"content_type": "text/plain", "parent": None}
    cli_store.http("bob").put(f"/api/v1/nodes/{node}/bed8", json=stray).raise_for_status()
    assert f"{node}/bed8" in cli.fails(CONFLICT, "configure", node, "--private")
    admin("configure", f"{node}/bed8", "--set", f"parent={node}")
    cli("configure", node, "--private")


def test_taking_an_affiliation_away_says_what_is_left(cli, node):
    cli("create", node, "--collection", "--private")
    cli("publish", f"{node}/hr", "61")
    for name in (node, f"{node}/hr"):
        assert "warning" not in cli.run("access", "set", name, "bob@localhost", "member")[1]
    note = cli.run("access", "set", node, "bob@localhost", "none", "--json")[1]
    assert re.search(f"warning: .*{node}/hr", note)


def test_nodes_shows_who_can_read(cli, node):
    cli("publish", f"{node}/hr", "61")
    assert "READERS" in cli.on_terminal("nodes", node, "--readers")
    for flags, readers in [(["--access", "whitelist"], "open"), (["--private"], "private")]:
        cli("configure", node, *flags)
        header, row = cli.on_terminal("nodes", node).splitlines()
        assert row[header.index("READERS") :].split()[0] == readers
        [plain] = rows(cli("nodes", node))
        assert (len(plain), rows(cli("nodes", node, "--readers"))) == (5, [[*plain, readers]])
        assert cli.json("nodes", node)[0]["effective_access"] == readers
    assert "READERS" in cli.on_terminal("nodes", "--prefix", node)


def test_who_reads_and_who_did(cli, bob, cli_store, node):
    cli("create", node, "--collection", "--private")
    cli("publish", f"{node}/hr", "61")
    cli("access", "set", node, "bob@localhost", "member")
    assert ["account", "bob@localhost", node] in [r[:3] for r in rows(cli("access", "who", node))]
    assert "everyone" not in {reader["kind"] for reader in cli.json("access", "who", node)}
    bob.fails(DENIED, "access", "who", node)

    bob("get", f"{node}/hr")
    reads = ("audit", node, "--account", "bob@localhost", "--action", "read", "--since", "1h")
    [read] = wait_until(lambda: rows(cli(*reads)), "the read's entry")
    assert read[1:6] == ["bob@localhost", "read", f"{node}/hr", "http", "1"]
    assert "subject=bob@localhost" in cli("audit", node, "--action", "affiliate")
    assert cli("audit", node, "--until", "1h") == ""
    out, note = cli.run("audit", node, "--limit", "1")
    assert (len(out.splitlines()), "--all" in note) == (1, True)
    assert len(cli.json("audit", node, "--all")) > 2
    assert cli.on_terminal("audit", node).split()[:3] == ["TIME", "ACCOUNT", "ACTION"]
    bob.fails(DENIED, "audit", node)
    cli.fails(DENIED, "audit")


def test_a_setting_that_removes_items_counts_them_and_asks(cli, node):
    cli("publish", node, "--lines", stdin="1\n2\n3\n4\n5\n6\n")
    lower = ("configure", node, "--set")
    assert cli.run(*lower, "max_items=4", "--dry-run")[1].count("2 items") == 1
    assert cli.json(*lower, "persist_items=false", "--dry-run")[0]["removed_items"] == 6
    cli.fails(USAGE, "configure", node, "--dry-run")
    assert "2 items" in cli.on_terminal(*lower, "max_items=4", typed="\n", code=FAILED)
    assert "[y/N]" not in cli.on_terminal(*lower, "max_items=6")
    assert len(cli.items(node)) == 6

    cli.on_terminal(*lower, "max_items=4", typed="y\n")
    assert "[y/N]" not in cli.on_terminal(*lower, "max_items=3", "--yes")
    assert cli.run(*lower, "max_items=1")[1].count("2 items") == 1
    assert len(cli.items(node)) == 1


def test_an_account_is_shown_and_removed(cli, cli_store, admin, node, unique):
    jid = unique("leaver") + "@localhost"
    leaver = Shell(cli_store, jid)
    leaver("publish", node, "1")
    leaver("processor", "put", "copy", "--from", node, "--to", f"{node}-copy")
    held = [row[:2] for row in rows(admin("account", "show", jid))]
    for row in (["affiliation", node], ["processor", "copy"], ["sole-owner", node]):
        assert row in held
    assert len(admin.json("account", "show", jid)[0]["tokens"]) == 1
    cli.fails(DENIED, "account", "remove", jid)

    remove = ("account", "remove", jid, "--to", "alice@localhost")
    shown = admin.on_terminal(*remove, typed="n\n", code=FAILED)
    assert f"sole-owner  {node}" in shown
    assert leaver("get", node) == "1"
    assert "1 token" in admin.on_terminal(*remove, typed="y\n")
    leaver.fails(DENIED, "get", node)
    assert cli("access", "list", node) == f"{node}\talice@localhost\towner\n"
    assert admin("account", "show", jid) == ""


def test_erasing_leaves_no_bytes_and_names_the_copies(new_store):
    store = new_store()
    cli = Shell(store)
    for name in ("a", "b"):
        cli("publish", "ward/bed1/note", f"note {name}", "--id", name)
    cli("publish", "ward/bed2/note", "a diagnosis")
    route = ("--from", "ward/bed1/note", "--to", "archive", "--start", "beginning")
    cli("processor", "put", "keep", *route)
    wait_until(lambda: cli.json("processor", "show", "keep")[0]["stats"]["published"] == 2)

    note = cli.run("delete", "ward/bed1/note", "--id", "a", "--erase")[1]
    assert f"archive, by keep: {cli.items('archive')[0]['id']}\n" in note
    [reply] = cli.json("delete", "ward/bed1/note", "--purge", "--erase")
    assert (reply["node"], reply["copies"][0]["node"]) == ("ward/bed1/note", "archive")

    erase = ("delete", "ward", "--recursive", "--erase")
    assert "Erase ward" in cli.on_terminal(*erase, typed="\n", code=FAILED)
    assert re.search(r"Erasing.*Erased ward", cli.on_terminal(*erase, typed="y\n"), re.S)
    if store.database.startswith("sqlite"):
        database = Path(store.database.removeprefix("sqlite://"))
        for file in database.parent.glob(f"{database.name}*"):
            assert b"a diagnosis" not in file.read_bytes(), file


def test_an_admins_token_comes_only_from_the_database(cli, cli_store, unique):
    jid = unique("operator") + "@localhost"
    database = ("--database", cli_store.database)
    for command in ("create", "link"):
        refusal = cli.fails(USAGE, "token", command, jid, "--admin", "--url", cli_store.url)
        assert "--database" in refusal
    assert "ADMIN" not in cli.on_terminal("token", "list", "alice@localhost", *database)

    token = cli("token", "create", jid, "--admin", *database).strip()
    cli("account", "show", "bob@localhost", env={"CTXSTORE_TOKEN": token})
    header, row = cli.on_terminal("token", "list", jid, *database).splitlines()
    assert row[header.index("ADMIN") :].startswith("yes")
    [listed] = rows(cli("token", "list", jid, *database))
    assert (len(listed), listed[1:3]) == (7, [jid, "full"])

    [link] = cli.json("token", "link", jid, "--admin", *database)
    with httpx.Client(base_url=cli_store.url, trust_env=False) as browser:
        request = {"json": {"code": link["code"]}, "headers": {"X-Requested-With": "ctxstore"}}
        assert browser.post("/api/v1/session", **request).json()["admin"]


@pytest.mark.parametrize("over_http", [False, True])
def test_a_token_says_that_it_goes_with_its_maker(cli_store, unique, over_http):
    jid = unique("user") + "@localhost"
    cli = Shell(cli_store, jid)
    database = ("--database", cli_store.database)
    [maker] = cli.json("token", "create", jid, "--expires", "1h", *database)
    as_maker = {"env": {"CTXSTORE_TOKEN": maker["token"]}}
    out, note = cli.run("token", "create", jid, "--label", "sensor", "--json", **as_maker)
    made = json.loads(out)
    assert f"ends at {maker['expires']}" in note
    note = cli.run("token", "create", jid, "--expires", "1m", **as_maker)[1]
    assert "ends at" not in note
    assert f"revoked with the one that made it ({maker['id']})" in note

    note = cli.run("token", "revoke", maker["id"], *(() if over_http else database))[1]
    assert f"{made['id']} of {jid} (sensor)" in note
    cli.fails(DENIED, "publish", unique("n"), "1", env={"CTXSTORE_TOKEN": made["token"]})
