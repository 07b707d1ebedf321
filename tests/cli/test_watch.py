import json

from tests.cli.shell import DENIED, Shell
from tests.harness import Store


def values(lines):
    return [json.loads(line)["attributes"]["value"] for line in lines]


def test_a_watch_misses_nothing_across_a_crash(new_store):
    store = new_store()
    cli = Shell(store)
    cli("publish", "door", "0")
    with cli.running("watch", "door", "--json", "--where", "value <> 3", "--count", 3) as watch:
        assert b"Watching" in watch.stderr.readline()
        cli("publish", "door", "1")
        assert values([watch.stdout.readline()]) == [1]
        store.kill()
        # On another port, so that these are stored while the watch cannot connect.
        with Store(None, store.database) as elsewhere:
            Shell(elsewhere)("publish", "door", "--lines", stdin="2\n3\n4\n5\n")
        store.start()
        assert values(watch.stdout) == [2, 4]
        assert watch.wait() == 0
        assert b"Resumed" in watch.stderr.read()


def test_a_durable_watch_goes_on_where_it_ended(cli, node):
    cli("publish", node, "--lines", stdin="1\n2\n3\n")
    watch = ("watch", node, "--durable", node, "--all", "--json")
    assert values(cli(*watch, "--count", 2).splitlines()) == [1, 2]
    cli("publish", node, "4")
    assert values(cli(*watch, "--count", 2).splitlines()) == [3, 4]
    assert cli(*watch, "--for", "300ms") == ""


def test_a_watch_ends_with_the_right_to_read(cli, cli_store, node):
    cli("publish", node, "1")
    with Shell(cli_store, "bob").running("watch", node, "--last", 1) as watch:
        assert watch.stdout.readline().decode().endswith(f"\t{node}\t1\n")
        cli("access", "set", node, "bob@localhost", "outcast")
        assert watch.wait() == DENIED
