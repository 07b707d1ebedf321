"""What a value costs that is published by itself, with the id and the time of that moment."""

from collections.abc import Sequence

import ctxstore

from ..context import Context, note
from ..results import Findings
from . import ours
from .contender import expect
from .source import sensor_log

NODE = "site/live"


def by_http(store: ours.Ctxstore, values: Sequence[float]) -> None:
    """As `curl -d 21.5` does it."""
    with store.link("application/x-www-form-urlencoded") as link:
        for value in values:
            link.send("POST", f"{ours.API}/items/{NODE}", str(value).encode())


def by_python_sdk(store: ours.Ctxstore, values: Sequence[float]) -> None:
    with ctxstore.Client(store.store.url, store.store.token()) as client:
        for value in values:
            client.publish(NODE, value)


def measure(context: Context) -> Findings:
    log = sensor_log(context)
    known = [row[log.averaged] for row in log.rows if log.averaged in row]
    # A node with very few items is never sealed.
    values = [known[n % len(known)] for n in range(max(200, context.size(10_000)))]
    findings = Findings(
        "Single publishes, once sealed",
        f"{len(values):,} values from {log.origin} are published one after another, without an id"
        " or a time. The bytes are those of the segments and their summaries after compact.",
    )
    rows = findings.table("", "by", "items sealed", "bytes an item")
    for way, publish in (("HTTP", by_http), ("the Python SDK", by_python_sdk)):
        with ours.running(context) as store:
            publish(store, values)
            store.compact()
            found = [float(item["content"]) for item in store.exported(NODE)]
            expect(f"the values published by {way}", found, values)
            items, size = store.sealed()
        if not items:
            raise RuntimeError("compact sealed nothing")
        rows.append([way, items, size / items])
        note(str(rows[-1]))
        findings.at_most(f"A single publish by {way}: bytes once sealed", size / items, 10)
    return findings
