"""Runs the load generator in src/. Its plan.rs and template.rs explain fields and placeholders."""

import json
import os
import subprocess
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from tests.harness import ROOT


@dataclass(frozen=True)
class Peer:
    address: str
    greeting: list[tuple[str, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    head: str
    reply: str
    failure: str
    body: str = ""
    items: int = 1


@dataclass(frozen=True)
class Audience:
    """Listeners, what marks an event, and how many events each item causes among them."""

    listeners: Sequence[Peer] = ()
    event: str = "-"
    fan_out: int = 0
    stamped: bool = False


@dataclass(frozen=True)
class Percentiles:
    """Milliseconds."""

    p50: float
    p90: float
    p99: float
    max: float


class Outcome:
    def __init__(self, report: dict[str, Any]) -> None:
        self._report = report
        self.items: int = report["items"]
        self.items_per_second: float = self.items / report["seconds"]
        self.events_per_second: float = report["events"] / report["seconds"]

    def latency(self, of: str = "reply") -> Percentiles:
        """From sending a request until its "reply" or an "event" of it."""
        return Percentiles(**self._report[of]["whole"])

    def drift(self, of: str = "reply") -> list[Percentiles]:
        """The same for successive parts of the run."""
        return [Percentiles(**part) for part in self._report[of]["parts"]]


def generator() -> str:
    path = Path(os.environ.get("CTXSTORE_BENCH_BIN") or ROOT / "target/release/ctxstore-bench")
    if not path.is_file():
        raise RuntimeError(f"{path} is missing: run scripts/bench, or set CTXSTORE_BENCH_BIN")
    return str(path.resolve())


def run(
    senders: Sequence[Peer],
    request: Request,
    *,
    seconds: float = 1800,
    count: int | None = None,
    rate: float | None = None,
    window: int = 1,
    first: int = 0,
    audience: Audience | None = None,
) -> Outcome:
    plan = {
        "senders": [asdict(sender) for sender in senders],
        "request": asdict(request),
        **asdict(audience or Audience()),
        "seconds": seconds,
        "count": count,
        "rate": rate,
        "window": window,
        "first": first,
    }
    done = subprocess.run(
        [generator(), "load"], input=json.dumps(plan), capture_output=True, text=True
    )
    if done.returncode != 0:
        raise RuntimeError(f"the load failed: {done.stderr.strip()}")
    return Outcome(json.loads(done.stdout))
