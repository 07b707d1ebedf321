"""Tests that interrupt a program must work in a background job too, which ignores the signal."""

import signal
import subprocess
import sys

import pytest

from tests.harness import ROOT, TIMEOUT

BACKGROUND_JOB = """
import resource, signal, subprocess, sys

number = int(sys.argv[1])
signal.signal(number, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

import tests.harness

signal.raise_signal(number)
print(subprocess.call(["sh", "-c", f"kill -{number} $$"]))
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGQUIT], ids=lambda number: number.name)
def test_a_signal_that_the_job_ignores_still_ends_its_children(number):
    command = [sys.executable, "-c", BACKGROUND_JOB, str(number.value)]
    assert int(subprocess.check_output(command, cwd=ROOT, timeout=TIMEOUT)) == -number
