"""What a person sees on a pseudo-terminal."""

import json
import re

from tests.cli.shell import FAILED, USAGE

CONTROL_SEQUENCES = "a\x1b]0;title\x07\x1b[2J\x9b31m\r\u202eb"


def test_a_terminal_gets_an_aligned_table_in_local_time(cli, node):
    cli("publish", f"{node}/temp", "21.5", "--time", "2026-03-10T13:00:00Z", "--attr", "unit=Cel")
    cli.env["TZ"] = "JST-9"
    header, row = cli.on_terminal("nodes", node).splitlines()
    assert header.split() == ["NODE", "TYPE", "ITEMS", "LAST", "VALUE"]
    assert re.split(r"\s\s+", row[header.index("LAST") :]) == [
        "2026-03-10 22:00:00",
        "21.5 unit=Cel",
    ]
    assert "No items" in cli.on_terminal("search", node, "--until", "2026-03-10T22:00")


def test_stored_text_cannot_control_the_terminal(cli, node):
    leaf = f"{node}/\u202e"
    cli(
        "publish",
        leaf,
        CONTROL_SEQUENCES,
        "--type",
        "text/plain",
        "--attr",
        f"note={CONTROL_SEQUENCES}",
    )
    cli("configure", leaf, "--title", CONTROL_SEQUENCES)
    lists = [("nodes", node), ("search", node), ("configure", leaf), ("get", leaf)]
    lists += [("watch", node, "--all", "-n", "1"), ("export", node)]
    for command in [*lists, *[(*c, "--json") for c in lists], ("export", node, "--format", "csv")]:
        shown = cli.on_terminal(*command)
        assert "[2J" in shown, command
        assert not set(shown) & set("\x1b\x07\x9b\r\u202e"), command
    assert json.loads(cli.on_terminal("get", leaf, "--json"))["content"] == CONTROL_SEQUENCES
    assert cli("get", leaf) == CONTROL_SEQUENCES


def test_binary_content_is_kept_off_the_terminal(cli, node):
    cli("publish", node, stdin=b"\xff\xd8\xff\x1b[2J")
    assert "--output" in cli.on_terminal("get", node, code=USAGE)


def test_deleting_asks_first(cli, node):
    cli("publish", node, "1")
    assert "(1 item)" in cli.on_terminal("delete", node, typed="\n", code=FAILED)
    assert cli("get", node) == "1"
    cli.on_terminal("delete", node, typed="y\n")
    assert not cli.json("nodes", "--prefix", node)


def test_long_work_shows_a_bar_only_on_a_terminal(cli, node, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("time,value\n" + "".join(f"{1773147600 + n},{n}\n" for n in range(2500)))
    assert re.search(r"Importing .*/2,500 rows", cli.on_terminal("import", log, node))
    assert "\x1b" not in cli.run("import", log, node)[1]
