"""Runs the executable as a user at a shell would."""

import contextlib
import json
import os
import pty
import subprocess
import termios

from tests.harness import executable
from tests.harness.process import TIMEOUT

FAILED, USAGE, NOT_FOUND, DENIED, UNAVAILABLE, BAD_INPUT, CONFLICT = range(1, 8)


class Shell:
    """Has the address of `store` and the account's token in its environment."""

    def __init__(self, store, account="alice"):
        self.store = store
        self.env = store.environment() | {"CTXSTORE_URL": store.url, "TZ": "UTC", "TERM": "xterm"}
        if account:
            self.env["CTXSTORE_TOKEN"] = store.token(account)

    def start(self, *arguments, env=None, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [executable(), *map(str, arguments)]
        return subprocess.Popen(command, env=self.env | (env or {}), **pipes | options)

    @contextlib.contextmanager
    def running(self, *arguments, **options):
        with self.start(*arguments, **options) as process:
            try:
                yield process
            finally:
                process.kill()

    def run(self, *arguments, stdin=b"", code=0, env=None):
        """Standard output as bytes and standard error as text. The exit code must be `code`."""
        with self.running(*arguments, env=env) as process:
            data = stdin.encode() if isinstance(stdin, str) else stdin
            out, err = process.communicate(data, timeout=4 * TIMEOUT)
        assert process.returncode == code, err.decode()
        return out, err.decode()

    def __call__(self, *arguments, **options):
        return self.run(*arguments, **options)[0].decode()

    def fails(self, code, *arguments, **options):
        return self.run(*arguments, code=code, **options)[1]

    def json(self, *arguments, **options):
        lines = self.run(*arguments, "--json", **options)[0].splitlines()
        return [json.loads(line) for line in lines]

    def items(self, node, *flags):
        return self.json("search", node, "--all", "--oldest-first", *flags)

    def on_terminal(self, *arguments, typed="", code=0):
        """All that a terminal is sent while the command runs."""
        screen, line = pty.openpty()
        termios.tcsetwinsize(line, (40, 120))
        with self.running(*arguments, stdin=line, stdout=line, stderr=line) as process:
            os.close(line)
            os.write(screen, typed.encode())
            shown = b""
            # Linux ends a terminal's output with an error.
            with open(screen, "rb", buffering=0) as output, contextlib.suppress(OSError):
                while piece := output.read(65536):
                    shown += piece
            assert process.wait(TIMEOUT) == code, shown
        return shown.decode().replace("\r\n", "\n")
