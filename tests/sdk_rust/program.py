"""The Rust SDK's example programs as child processes."""

import os
import subprocess
import tempfile
import threading
from pathlib import Path

from tests.harness import PASSWORD, ROOT, TIMEOUT, wait_until

EXAMPLES = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug/examples"


def settings(store, account, address=None, **more):
    """The variables with which a program logs in as `account`, without TLS."""
    return {
        "CTXSTORE_JID": store.server.register(account),
        "CTXSTORE_PASSWORD": PASSWORD,
        "CTXSTORE_SERVICE": store.domain,
        "CTXSTORE_SERVER": address or store.server.client_address,
        "CTXSTORE_PLAINTEXT": "1",
    } | more


class Program:
    """`lines` grows as it prints. Each line is first passed to `on_line`, with the program."""

    def __init__(self, env, name, *arguments, on_line=lambda program, line: None):
        path = EXAMPLES / name
        if not path.is_file():
            raise RuntimeError(f"{path} is missing: run `cargo build --examples`")
        self.lines = []
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [path, *map(str, arguments)],
            env=env,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            encoding="utf-8",
        )
        self._reader = threading.Thread(target=self._read, args=(on_line,), daemon=True)
        self._reader.start()

    def _read(self, on_line):
        for line in self.process.stdout:
            on_line(self, line.rstrip("\n"))
            self.lines.append(line.rstrip("\n"))

    @property
    def errors(self):
        return os.pread(self._errors.fileno(), 1 << 20, 0).decode()

    def tell(self, *lines):
        self.process.stdin.write("".join(f"{line}\n" for line in lines))
        self.process.stdin.flush()

    def wait_for_lines(self, count):
        wait_until(lambda: len(self.lines) >= count or not self._reader.is_alive(), f"line {count}")
        assert len(self.lines) >= count, self.errors
        return list(self.lines)

    def finish(self, status=0, timeout=2 * TIMEOUT):
        """Waits for the end, which must have this status, and returns all lines."""
        assert self.process.wait(timeout) == status, self.errors
        self._reader.join()
        return self.lines

    def kill(self):
        self.process.kill()
        self.finish(self.process.wait())

    def close(self):
        self.kill()
        print(f"{self.process.args} ended with {self.lines[-5:]}:\n{self.errors[-4000:]}")
        for file in (self.process.stdin, self.process.stdout, self._errors):
            file.close()
