"""Child processes that listen on loopback, and waiting for them."""

import random
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]
LOOPBACK = "127.0.0.1"
#: Seconds after which any wait fails. Generous, because only failures take this long.
TIMEOUT = 60.0

T = TypeVar("T")
D = TypeVar("D", bound="Daemon")

_ports_handed_out: set[int] = set()


def reset_signals_in_children() -> None:
    """Makes every program that this process starts begin with the default for SIGINT and SIGQUIT.

    A shell starts a background job with both ignored. `exec` keeps an ignored signal ignored, but
    resets a handled one, so a handler that does nothing leaves this process as it was and resets
    the signal in each child, however that is started.
    """
    for number in (signal.SIGINT, signal.SIGQUIT):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def free_port() -> int:
    """A port below the ephemeral range, so no outgoing connection takes it during a restart."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        if port not in _ports_handed_out and is_free(port):
            _ports_handed_out.add(port)
            return port


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
        return True


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def wait_until(
    condition: Callable[[], T | None], what: str = "a condition", timeout: float = TIMEOUT
) -> T:
    """Polls `condition` and returns its first true value."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value


class Daemon(ABC):
    """A restartable process with a private folder. `with` starts it and cleans up after it."""

    stop_signal = signal.SIGTERM
    kill_signal = signal.SIGKILL

    def __init__(self) -> None:
        self.name = type(self).__name__.lower()
        self.folder = Path(tempfile.mkdtemp(prefix=f"ctxstore-{self.name}-"))
        self.log_path = self.folder / "output.log"
        self.log_path.touch()
        self._process: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def command(self) -> list[str]: ...

    @abstractmethod
    def is_ready(self) -> bool: ...

    def process_options(self) -> dict[str, Any]:
        """Further arguments for `subprocess.Popen`."""
        return {}

    @property
    def process(self) -> subprocess.Popen[bytes]:
        if self._process is None:
            raise RuntimeError(f"{self.name} was never started")
        return self._process

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def log(self) -> str:
        """Standard output and error of all runs so far."""
        return self.log_path.read_text(errors="replace")

    def memory(self, field: str = "VmRSS") -> int:
        """Bytes by a field of /proc/PID/status: resident now, or with "VmHWM" at their peak."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) * 1024

    def start(self: D, *, wait: bool = True) -> D:
        if self.running:
            raise RuntimeError(f"{self.name} is already running")
        with self.log_path.open("ab") as log:
            self._process = subprocess.Popen(
                self.command(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                **self.process_options(),
            )
        if wait:
            self.wait_ready()
        return self

    def wait_ready(self) -> None:
        self._wait_for(self.is_ready, "become ready")

    def wait_for_log(self, text: str) -> str:
        """Waits until a line holds `text`, in any letter case, and returns that line."""

        def find() -> str | None:
            return next((x for x in self.log.splitlines() if text.lower() in x.lower()), None)

        return self._wait_for(find, f"log {text!r}")

    def wait_for_exit(self) -> int:
        return self.process.wait(TIMEOUT)

    def stop(self) -> int:
        """Asks it to finish (SIGTERM), and returns its exit status."""
        self.process.send_signal(self.stop_signal)
        return self.wait_for_exit()

    def kill(self) -> None:
        """Ends it without warning (`kill -9`)."""
        if self.running:
            self.process.send_signal(self.kill_signal)
            self.wait_for_exit()

    def restart(self) -> None:
        """Kills it, and starts it again on the same ports and data."""
        self.kill()
        self.start()

    def close(self) -> None:
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def __enter__(self: D) -> D:
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wait_for(self, condition: Callable[[], T | None], goal: str) -> T:
        try:
            wait_until(lambda: not self.running or condition(), timeout=2 * TIMEOUT)
        except TimeoutError:
            state = "timed out"
        else:
            state = f"exit status {self.process.poll()}"
        if value := condition():
            return value
        raise RuntimeError(f"{self.name} did not {goal} ({state}):\n{self.log[-4000:]}")
