"""The bytes of the workloads in a store that is left alone, and on Postgres."""

import contextlib
import time

from tests.harness import wait_until

from ..context import Context, note
from ..results import Findings
from . import ours
from .contender import batches, expect_means
from .readings import Workload, meter, rooms
from .source import sensor_log

IDLE_SECONDS = 300
IDLE_BYTES = 12
TABLES_AND_INDEXES = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables"


def _load(store: ours.Ctxstore, workload: Workload) -> float:
    """Returns the readings loaded in a second."""
    bodies = [store.encode(batch) for batch in batches(workload.readings)]
    return len(workload.readings) / store.load(bodies)


def _patience(context: Context) -> int:
    return max(20, context.size(IDLE_SECONDS))


def _left_alone(context: Context, workload: Workload) -> tuple[float, float, float]:
    """Bytes a reading at first and in the end, and the seconds between."""
    count = len(workload.readings)
    with ours.running(context) as store:
        _load(store, workload)
        began, at_first = time.monotonic(), store.bytes_on_disk() / count
        with contextlib.suppress(TimeoutError):
            wait_until(
                lambda: store.bytes_on_disk() / count <= IDLE_BYTES, timeout=_patience(context)
            )
        figures = at_first, store.bytes_on_disk() / count, time.monotonic() - began
        store.expect_items(count)
        with store.link() as link:
            found = store.means_in(link.json(f"{ours.API}/series/site", **ours.hourly(workload)))
        expect_means(workload.title, found, workload.hourly_means())
    note(f"{workload.title}: {figures}")
    return figures


def measure_idle(context: Context) -> Findings:
    log = sensor_log(context)
    findings = Findings(
        "History without compact",
        f"The workloads from {log.origin} are loaded into a new store on SQLite, which is then"
        f" left alone until a reading takes {IDLE_BYTES} bytes, or for {_patience(context)}"
        " seconds. The write-ahead log counts.",
    )
    rows = findings.table("Bytes a reading", "", "readings", "when loaded", "then", "after, s")
    for make in (rooms, meter):
        workload = make(log)
        at_first, then, seconds = _left_alone(context, workload)
        rows.append([workload.title, len(workload.readings), at_first, then, seconds])
        what = f"{workload.title.capitalize()}: bytes a reading without compact"
        findings.at_most(what, then, IDLE_BYTES)
    return findings


def measure_postgres(context: Context) -> Findings:
    log = sensor_log(context)
    findings = Findings(
        "History on Postgres",
        f"The workloads from {log.origin} are loaded and compacted. The bytes are those of all"
        " tables and indexes.",
    )
    columns = ("readings", "bytes a reading", "readings loaded/s", "hourly means, ms")
    rows = findings.table("", "", *columns)
    for make in (rooms, meter):
        workload = make(log)
        count = len(workload.readings)
        with ours.running(context, "Postgres") as store:
            rate = _load(store, workload)
            store.compact()
            each = int(context.postgres.sql(TABLES_AND_INDEXES, store.store.database)) / count
            store.expect_items(count)
            rows.append([workload.title, count, each, rate, store.time_hourly_means(workload)])
        note(str(rows[-1]))
        if make is rooms:
            findings.at_most(
                f"{workload.title} on Postgres: bytes a reading after compact", each, 6
            )
    return findings
