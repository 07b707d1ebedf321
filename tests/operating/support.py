"""What an operator looks at."""

import json
import re
import subprocess
from typing import Any

from tests.harness import TIMEOUT, Store


def doctor(store: Store, *flags: str) -> dict[str, Any]:
    """Its checks by name, with the store's own settings."""
    program, _, *settings = store.command()
    done = subprocess.run(
        [program, "doctor", "--json", *settings, *flags],
        env=store.environment(),
        capture_output=True,
        timeout=4 * TIMEOUT,
    )
    checks = {check["check"]: check for check in map(json.loads, done.stdout.splitlines())}
    assert done.returncode == any(x["status"] == "failed" for x in checks.values()), done.stderr
    return checks


def metric(store: Store, name: str) -> float | None:
    text = store.http(None).get("/metrics").text
    found = re.search(rf"(?m)^ctxstore_{re.escape(name)} (\S+)$", text)
    return float(found[1]) if found else None
