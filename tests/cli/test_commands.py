"""Nodes, items, access, tokens and processors from a script."""

import json
import random
import subprocess

import httpx
import pytest

from tests.cli.shell import BAD_INPUT, CONFLICT, DENIED, NOT_FOUND, UNAVAILABLE, USAGE, Shell
from tests.harness import wait_until


def test_a_reading_is_published_listed_and_fetched(cli, node):
    temp = f"{node}/a b/../temp?%"
    first = cli("publish", temp, "-3.5", "--attr", "unit=Cel", "--attr", 'bed="12"').strip()
    cli("publish", temp, "21", "--location", "room=12", "--caused-by", f"{temp}@{first}")
    assert (cli("get", temp), cli("get", temp, first)) == ("21", "-3.5")
    assert cli.json("get", temp, first)[0]["attributes"] == {
        "value": -3.5,
        "unit": "Cel",
        "bed": "12",
    }
    [newest] = cli.json("get", temp)
    assert newest["location"] == {"room": "12"}
    assert newest["caused_by"] == [{"node": temp, "id": first}]
    name, media, items, _, value = cli("nodes", node, "--type", "text/*").strip().split("\t")
    assert (name, media, items, value) == (temp, "text/plain", "2", "21")


def test_files_and_standard_input_arrive_byte_for_byte(cli, node, tmp_path):
    sound = random.Random(1).randbytes(700_000)
    (tmp_path / "a.mp3").write_bytes(sound)
    [receipt] = cli.json("publish", node, "--file", tmp_path / "a.mp3")
    cli("publish", node, stdin=sound[::-1])
    cli("get", node, receipt["id"], "--output", tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == sound
    assert cli.run("get", node)[0] == sound[::-1]
    assert {item["content_type"] for item in cli.items(node)} == {"audio/mpeg"}
    assert "empty" in cli.fails(BAD_INPUT, "publish", node)
    refusal = cli.fails(DENIED, "publish", node, stdin=sound * 9, env={"CTXSTORE_TOKEN": "old"})
    assert "token" in refusal


def test_lines_are_published_as_they_arrive(cli, node):
    cli("create", node, "--type", "application/json")
    with cli.running("publish", node, "--lines") as process:
        process.stdin.write(b'{"n":1}\r\n{"n"')
        process.stdin.flush()
        wait_until(lambda: cli.items(node), "the first line")
        _, errors = process.communicate(b':1}\n\nbroken\n{"n":2}')
    assert [item["content"]["n"] for item in cli.items(node)] == [1, 1, 2]
    assert (process.returncode, errors[:8]) == (BAD_INPUT, b"line 4: ")


def test_search_pages_filters_and_counts_back_from_now(cli, node):
    cli("publish", node, "-1", "--time", "3h")
    cli("publish", node, "--lines", stdin="".join(f"{n}\n" for n in range(1200)))

    def values(*flags):
        return [item["attributes"]["value"] for item in cli.json("search", node, *flags)]

    assert values("--since", "2h", "--all", "--oldest-first") == list(range(1200))
    assert values("--until", "2h") == values("--latest", "--as-of", "1h") == [-1]
    assert values("--where", "value < 5", "--limit", "2") == [4, 3]
    out, note = cli.run("search", node)
    assert len(out.splitlines()) == 100
    assert "--all" in note
    *_, filter_line, marker = cli.fails(BAD_INPUT, "search", "--where", "a > > 1").splitlines()
    assert filter_line[marker.index("^") :] == "> 1"


def test_a_closed_pipe_is_no_error(cli, node):
    cli("publish", node, "1")
    commands = [("search", node), ("get", node), ("export", node), ("watch", node, "--all")]
    with subprocess.Popen(["true"], stdin=subprocess.PIPE) as reader:
        wait_until(lambda: reader.poll() is not None, "the reader to leave")
        for command in [*commands, ("export", node, "--format", "csv"), ("completions", "zsh")]:
            with cli.running(*command, stdout=reader.stdin) as process:
                assert b"ctxstore:" not in process.communicate()[1]
                assert process.returncode == 0, command


def test_nodes_are_created_configured_and_deleted(cli, node):
    leaf = f"{node}/leaf"
    cli("create", leaf, "--type", "text/plain", "--attr", "a=1", "--attr", "b=2", "--title", "5")
    cli("configure", leaf, "--attr", "a=", "--attr", "c=x", "--set", "item_expire=2d")
    [shown] = cli.json("configure", leaf)
    assert (shown["attributes"], shown["item_expire"]) == ({"b": 2, "c": "x"}, 172800)
    assert "title\t5\n" in cli("configure", leaf)
    assert "max_item" in cli.fails(BAD_INPUT, "configure", leaf, "--set", "max_item=3")
    cli.fails(CONFLICT, "create", leaf, "--plain")

    for name in "abc":
        cli("publish", leaf, "1", "--id", name)
    cli("delete", leaf, "--id", "a", "--id", "c")
    assert [item["id"] for item in cli.items(leaf)] == ["b"]
    cli("delete", leaf, "--purge")
    cli.fails(NOT_FOUND, "get", leaf)
    assert "--recursive" in cli.fails(CONFLICT, "delete", node)
    cli("delete", node, "--recursive")
    cli.fails(NOT_FOUND, "configure", leaf)


def test_access_is_granted_and_requests_are_decided(cli, cli_store, node):
    bob, carol = Shell(cli_store, "bob"), Shell(cli_store, "carol")
    cli("create", node, "--type", "text/plain", "--access", "authorize")
    bob.fails(DENIED, "publish", node, "1")
    cli("access", "set", node, "bob@localhost", "publisher")
    bob("publish", node, "1")
    assert f"{node}\tbob@localhost\tpublisher\n" in cli("access", "list", node)

    cli.fails(NOT_FOUND, "access", "approve", node, "carol@localhost")
    cli_store.http("carol").post(f"/api/v1/subscriptions/{node}", json={}).raise_for_status()
    assert [entry["jid"] for entry in cli.json("access", "pending", node)] == ["carol@localhost"]
    carol.fails(DENIED, "get", node)
    cli("access", "approve", node, "carol@localhost")
    assert carol("get", node) == "1"
    assert "carol@localhost\tsubscribed" in cli("access", "subscribers", node)
    cli("access", "deny", node, "carol@localhost")
    carol.fails(DENIED, "get", node)


@pytest.mark.parametrize("over_http", [False, True])
def test_tokens_are_limited_listed_and_revoked(shared_store, node, unique, over_http, tmp_path):
    account = unique("user") + "@localhost"
    cli = Shell(shared_store, account)
    place = () if over_http else ("--database", shared_store.database)
    limits = ("--subtree", node, "--access", "publish", "--expires", "1h", "--label", "sensor")
    token = tmp_path / "token"
    token.write_text(cli("token", "create", account, *limits, *place))
    cli("publish", node, "1", "--token-file", token)
    cli.fails(DENIED, "get", node, "--token-file", token)
    _, listed = cli.json("token", "list", account, *place)
    assert (listed["label"], listed["subtree"]) == ("sensor", node)
    cli("token", "revoke", listed["id"], *place)
    cli.fails(DENIED, "publish", node, "2", "--token-file", token)
    cli.fails(NOT_FOUND, "token", "revoke", listed["id"], *place)

    url, code = cli("token", "link", account, *place).strip().split("/#/sign-in?code=")
    assert url == shared_store.url
    with httpx.Client(base_url=url, trust_env=False) as browser:
        request = {"json": {"code": code}, "headers": {"X-Requested-With": "ctxstore"}}
        assert browser.post("/api/v1/session", **request).json()["jid"] == account
        assert browser.post("/api/v1/session", **request).status_code == 401


def test_a_route_and_a_group_are_declared(cli, node):
    source, target = f"{node}/in/bed", f"{node}/out"
    cli("publish", source, '{"celsius": 20, "patient": "alice"}')
    route = ("--from", source, "--to", target, "--start", "beginning", "--drop", "patient")
    cli("processor", "put", node, *route, "--set", "fahrenheit=celsius * 9 / 5 + 32")
    wait_until(lambda: cli.json("nodes", "--prefix", target), "the route's target")
    [item] = wait_until(lambda: cli.items(target), "the route's output")
    assert item["content"] == {"celsius": 20, "fahrenheit": 68}
    assert f"\troute\t{source}\t{target}\trunning" in cli("processor", "list")
    cli("processor", "put", node, "--from", source, "--to", target, "--window", "1m")
    assert cli.json("processor", "show", node)[0]["window"]["every"] == 60

    group = {"kind": "group", "from": f"{node}/in", "to": f"{node}/warm", "where": "celsius > 5"}
    cli("processor", "put", f"{node}-g", "--file", "-", stdin=json.dumps(group))
    [member] = wait_until(lambda: cli.json("processor", "members", f"{node}-g"), "a member")
    assert member["node"] == source
    assert cli.json("processor", "tell", f"{node}-g", "hi") == [{"recipients": ["alice@localhost"]}]
    cli("processor", "delete", node)
    cli.fails(NOT_FOUND, "processor", "show", node)


def test_mistakes_say_what_to_do(offline):
    token = {"CTXSTORE_TOKEN": "x"}
    assert "token create" in offline.fails(DENIED, "nodes")
    assert "ctxstore serve" in offline.fails(UNAVAILABLE, "nodes", env=token)
    assert "ctxstore serve" in offline.fails(UNAVAILABLE, "watch", env=token)
    assert "https://" in offline.fails(USAGE, "nodes", "--url", "no address", env=token)
    assert "2h" in offline.fails(USAGE, "search", "--since", "5")
    assert "alice@localhost" in offline.fails(USAGE, "token", "create", "alice")
    assert "no database" in offline.fails(NOT_FOUND, "token", "list")
    assert "_ctxstore" in offline("completions", "bash")
