"""A throw-away Postgres cluster."""

import contextlib
import itertools
import os
import pwd
import shutil
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .process import LOOPBACK, Daemon, free_port, is_listening
from .small_disk import SmallDisk


def _programs() -> Path:
    """The folder of the server's programs, which Debian keeps off the PATH."""
    if found := shutil.which("initdb"):
        return Path(found).resolve().parent
    installed = list(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not installed:
        raise RuntimeError("Postgres is not installed; scripts/test installs it")
    return max(installed, key=lambda path: float(path.parts[-3])).parent


class Postgres(Daemon):
    stop_signal = signal.SIGINT
    # SIGKILL would orphan the backends. This too skips the shutdown checkpoint.
    kill_signal = signal.SIGQUIT

    def __init__(self, disk_size: int | None = None) -> None:
        """With `disk_size`, it lies on a disk of so many bytes, and keeps its log small."""
        self._programs = _programs()
        super().__init__()
        self.port = free_port()
        self._disk: SmallDisk | None = None
        if disk_size:
            self._disk = SmallDisk(self.folder, disk_size, self.process_options().get("user"))
        self._data = (self._disk.outside if self._disk else self.folder) / "data"
        self._numbers = itertools.count(1)

    def url(self, database: str = "postgres") -> str:
        return f"postgres://postgres@{LOOPBACK}:{self.port}/{database}"

    def create_database(self) -> str:
        """Creates an empty database and returns its URL."""
        name = f"store{next(self._numbers)}"
        self.sql(f"CREATE DATABASE {name}")
        return self.url(name)

    def sql(self, statement: str, url: str | None = None) -> str:
        """Runs a statement and returns its rows, one a line, with `|` between columns."""
        return self.run("psql", "-XAtq", "-c", statement, url or self.url())

    def script(self, statements: str, url: str) -> None:
        """Runs statements of any length in one transaction."""
        self.run("psql", "-Xq1", "--set=ON_ERROR_STOP=1", "--file=-", url, input=statements)

    @contextlib.contextmanager
    def holding(self, statement: str, url: str) -> Iterator[None]:
        """Runs a statement in a transaction that stays open, with its locks, for the block."""
        command = [str(self._programs / "psql"), "-XAtq", "--set=ON_ERROR_STOP=1", url]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as psql:
            assert psql.stdin and psql.stdout
            print(f"BEGIN; {statement}; SELECT 'held';", file=psql.stdin, flush=True)
            if psql.stdout.readline() != "held\n":
                raise RuntimeError(f"psql could not run {statement}")
            yield

    def command(self) -> list[str]:
        if not self._data.exists():
            self._create_cluster()
        settings = {
            "listen_addresses": LOOPBACK,
            "port": self.port,
            "unix_socket_directories": "",
            "max_connections": 300,
        }
        if self._disk:
            settings |= {"min_wal_size": "2MB", "max_wal_size": "16MB"}
        options = [f"--{name}={value}" for name, value in settings.items()]
        return [str(self._programs / "postgres"), "-D", str(self._data), *options]

    def process_options(self) -> dict[str, Any]:
        if os.geteuid() != 0:
            return {}
        # Postgres refuses to run as root.
        account = pwd.getpwnam("nobody")
        return {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}

    def is_ready(self) -> bool:
        try:
            return is_listening(self.port) and self.sql("SELECT 1") == "1"
        except RuntimeError:
            return False

    def close(self) -> None:
        self.kill()
        if self._disk:
            self._disk.close()
        super().close()

    def _create_cluster(self) -> None:
        if owner := self.process_options():
            os.chown(self.folder, owner["user"], owner["group"])
        options = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C"]
        if "--icu-locale" in self.run("initdb", "--help"):
            # Real clusters sort text by language, which exposes queries that assume byte order.
            options += ["--locale-provider=icu", "--icu-locale=en-US"]
        if self._disk:
            options.append("--wal-segsize=1")
        self.run("initdb", "--no-sync", *options, str(self._data))

    def run(self, program: str, *arguments: str, input: str | None = None) -> str:
        """Runs one of Postgres's programs, as the server's user."""
        done = subprocess.run(
            [self._programs / program, *arguments],
            input=input,
            capture_output=True,
            text=True,
            cwd=self.folder,
            **self.process_options(),
        )
        if done.returncode != 0:
            raise RuntimeError(f"{program} failed: {done.stderr}")
        return str(done.stdout).strip()
