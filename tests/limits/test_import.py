"""The limits on the files and lines that the command line reads."""

import resource

import pytest

from tests.cli.shell import BAD_INPUT, Shell
from tests.harness import TIMEOUT
from tests.harness.capped import ALLOCATION_CAP, KIB, MIB

TIME = "2026-03-10T13:00:00Z"


def wide(columns):
    header = ",".join(f"c{number}" for number in range(1, columns))
    return f"time,{header}\n{TIME}{',1' * (columns - 1)}\n"


def long(size):
    return f"time,note\n{TIME},short\n" + f"{TIME},".ljust(size - 1, "x") + "\n"


LIMITS = {
    "columns": (2000, ["import", "-"], [], wide),
    "line of a table": (MIB, ["import", "-"], [], long),
    "published line": (MIB, ["publish"], ["--lines"], lambda size: "x" * size + "\n"),
}


@pytest.mark.parametrize("what", LIMITS)
def test_a_limit_is_reached_but_not_passed(capped, node, what):
    value, command, flags, text = LIMITS[what]
    shell = Shell(capped)
    shell(*command, node, *flags, stdin=text(value))
    assert str(value) in shell.fails(BAD_INPUT, *command, node, *flags, stdin=text(value + 1))


def test_an_imported_object(capped, api, node):
    """The command holds the object, so it gets the store's cap on allocations."""
    limit, shell = 344 * MIB, Shell(capped)
    with shell.running("import", "-", node) as command:
        resource.prlimit(command.pid, resource.RLIMIT_DATA, (ALLOCATION_CAP, ALLOCATION_CAP))
        line = '{{"id": "{}", "time": "' + TIME + '", "content": 1}}\n'
        command.stdin.write(line.format("before").encode())
        command.stdin.write(b'{"content": "'.ljust(MIB, b"x"))
        for _ in range(limit // MIB - 1):
            command.stdin.write(b"x" * MIB)
        _, errors = command.communicate(b'"}\n' + line.format("after").encode(), 4 * TIMEOUT)
    assert command.returncode == BAD_INPUT and str(limit) in errors.decode(), errors
    assert sorted(api.ids(node)) == ["after", "before"]


def test_a_quoted_cell_of_several_lines(capped, api, unique):
    def table(size):
        return f'time,note\n{TIME},short\n{TIME},"start\n{"x" * size}\nend"\n'

    shell, at, past = Shell(capped), unique("at"), unique("past")
    shell("import", "-", at, stdin=table(64 * KIB - 2))
    assert "quote is not closed" in shell.fails(
        BAD_INPUT, "import", "-", past, stdin=table(64 * KIB - 1)
    )
    assert (len(api.ids(at)), len(api.ids(past))) == (2, 1)


@pytest.mark.parametrize(("refusals", "published"), [(200, 1), (201, 0)])
def test_lines_refused_in_a_row(capped, api, node, refusals, published):
    api.create(node, content_type="text/plain", max_payload_size=1)
    Shell(capped).fails(BAD_INPUT, "publish", node, "--lines", stdin="long\n" * refusals + "1\n")
    assert len(api.ids(node)) == published


def test_a_file_with_a_definition(capped, api, node):
    api.create(node)
    start = f'{{"kind": "route", "from": "{node}", "to": "{node}-out"'
    shell, put = Shell(capped), ("processor", "put", node, "--file", "-")
    shell(*put, stdin=start.ljust(MIB - 1) + "}")
    assert "larger than the limit" in shell.fails(BAD_INPUT, *put, stdin=start.ljust(MIB) + "}")
