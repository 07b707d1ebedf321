"""What makes use of the simulated sensors: three processors, and the Python SDK's applications."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator

import httpx

from tests.harness import DOMAIN, ROOT

from .publisher import check
from .sensors import PARK

SDK = ROOT / "sdk/python"
APPLICATIONS = ("security_monitoring.py", "smart_bed.py")

PROCESSORS = {
    "fahrenheit": {
        "kind": "route",
        "from": "home/garden/temperature",
        "to": "public/garden/fahrenheit",
        "set": {"value": "round(value * 9 / 5 + 32, 1)", "unit": "'degF'"},
        "drop": ["room"],
        "start": "beginning",
    },
    # The bicycle's round leads through this circle.
    "east-of-the-park": {
        "kind": "group",
        "from": "home/bicycle",
        "to": "alerts/east-of-the-park",
        "where": f"near({PARK[0]}, {PARK[1] + 0.006:.4f}, 450)",
    },
    "freezer": {
        "kind": "alert",
        "from": "home/kitchen/freezer",
        "where": "value > -15",
        "for": "10s",
        "clear": "value < -17",
        "silent_for": "1m",
        "message": "{title} is at {value} {unit}",
        "notify": [{"xmpp": f"alice@{DOMAIN}"}],
    },
}


def create_private_ward(http: httpx.Client) -> None:
    """The smart bed then creates its nodes in it."""
    ward = {"kind": "collection", "title": "Care ward (simulated)", "private": True}
    check(http.put("/api/v1/nodes/ward", json=ward))


def declare_processors(http: httpx.Client) -> None:
    for name, definition in PROCESSORS.items():
        check(http.put(f"/api/v1/processors/{name}", json=definition))


@contextlib.contextmanager
def running_applications(url: str, token: str) -> Iterator[None]:
    settings = {"CTXSTORE_URL": url, "CTXSTORE_TOKEN": token, "PYTHONPATH": str(SDK / "src")}
    with contextlib.ExitStack() as stack:
        for name in APPLICATIONS:
            process = subprocess.Popen(
                [sys.executable, SDK / "examples" / name],
                env=os.environ | settings,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
        yield
