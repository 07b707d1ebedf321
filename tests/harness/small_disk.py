"""A small disk that really fills up: a tmpfs in a mount namespace, which ends with the test."""

import contextlib
import os
import pwd
import shlex
import subprocess
from pathlib import Path

from .store import executable


class SmallDisk:
    """`program` runs the executable where `path` is the disk. Others reach it as `outside`.

    Under root, `user` is another who may do so.
    """

    def __init__(self, folder: Path, size: int, user: int | None = None) -> None:
        self.path = folder / "disk"
        self.path.mkdir()
        is_root = os.geteuid() == 0
        become = (
            f"setpriv --reuid {user} --regid {pwd.getpwuid(user).pw_gid} --clear-groups"
            if user
            else ""
        )
        mount = f'mount -t tmpfs -o size={size} tmpfs "$0"'
        mount += f" && exec {become} sh -c 'echo mounted && exec cat'"
        self._holder = subprocess.Popen(
            ["unshare", "-m" if is_root else "-rm", "sh", "-c", mount, self.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        if self._holder.stdout is None or self._holder.stdout.readline() != b"mounted\n":
            raise RuntimeError("cannot mount a tmpfs: run as root, or allow user namespaces")
        self.outside = Path(f"/proc/{self._holder.pid}/root{self.path}")
        enter = ["nsenter", "-t", str(self._holder.pid), "-m"]
        enter += [] if is_root else ["-U", "--preserve-credentials"]
        self.program = folder / "ctxstore"
        self.program.write_text(f'#!/bin/sh\nexec {shlex.join([*enter, str(executable())])} "$@"\n')
        self.program.chmod(0o755)

    def fill(self) -> Path:
        """Takes every free byte, as another program might, and returns the file that has them."""
        filler = self.outside / "filler"
        with filler.open("ab", buffering=0) as file, contextlib.suppress(OSError):
            while file.write(bytes(1 << 20)):
                pass
        return filler

    def close(self) -> None:
        self._holder.communicate()
