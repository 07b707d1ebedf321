"""The limits on the files and lines that the command line reads."""

import pytest

from tests.cli.shell import BAD_INPUT, Shell
from tests.limits.capped import MIB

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
