"""Bytes, load rate and hourly means, beside InfluxDB and VictoriaMetrics."""

import statistics
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from ..context import Context, note
from ..results import Findings
from . import ours
from .contender import BATCH, CONNECTIONS, Contender, batches
from .peers import InfluxDB, Peer, VictoriaMetrics
from .readings import METER_INTERVAL, ROOMS, Workload, meter, rooms
from .source import sensor_log

OURS, INFLUX, VICTORIA = "ctxstore", "InfluxDB", "VictoriaMetrics"
OURS_BY_LINES = "ctxstore, by line protocol"


@dataclass
class Figures:
    rates: list[float] = field(default_factory=list)
    bytes_each: float = 0
    means_ms: float = 0
    filtered_ms: float | None = None

    @property
    def rate(self) -> float:
        return statistics.median(self.rates)


def compare(context: Context, workload: Workload) -> dict[str, Figures]:
    """The stores take turns at loading. Each is measured further after its last turn."""
    count = len(workload.readings)
    lines = [Peer.encode(batch) for batch in batches(workload.readings)]
    ndjson = [ours.Ctxstore.encode(batch) for batch in batches(workload.readings)]
    contenders: dict[str, Callable[[], AbstractContextManager[Contender]]] = {
        OURS: lambda: ours.running(context),
        OURS_BY_LINES: lambda: ours.running(context, kind=ours.ByLineProtocol),
        INFLUX: InfluxDB,
        VICTORIA: VictoriaMetrics,
    }
    found = {name: Figures() for name in contenders}
    for turn in range(1, context.repeats + 1):
        for name, start in contenders.items():
            with start() as store:
                figures = found[name]
                figures.rates.append(count / store.load(ndjson if name == OURS else lines))
                if turn < context.repeats:
                    continue
                store.compact()
                figures.bytes_each = store.bytes_on_disk() / count
                figures.means_ms = store.time_hourly_means(workload)
                if workload.threshold and name != VICTORIA:
                    figures.filtered_ms = store.time_hourly_means(workload, workload.threshold)
                if isinstance(store, ours.Ctxstore):
                    store.expect_items(count)
                note(f"{workload.title}, {name}: {figures}")
    return found


def report(findings: Findings, workload: Workload, found: dict[str, Figures], most: float) -> None:
    """`most` is the target for the bytes of a reading."""
    title = workload.title.capitalize()
    columns = ["", "bytes a reading", "readings loaded/s", "hourly means, ms"]
    if where := workload.threshold:
        columns.append(f"those with {where.name} ≥ {where.least:g}, ms")
    rows = findings.table(title, *columns)
    for name, each in found.items():
        row: list[str | float] = [name, each.bytes_each, each.rate, each.means_ms]
        rows.append([*row, each.filtered_ms or ""] if where else row)

    we, victoria = found[OURS], found[VICTORIA]
    findings.at_most(f"{title}: bytes a reading after compact", we.bytes_each, most)
    findings.at_least(f"{title}: load rate over InfluxDB's", we.rate / found[INFLUX].rate, 1)
    by_lines = found[OURS_BY_LINES].rate / found[INFLUX].rate
    findings.at_least(f"{title}: load rate by line protocol over InfluxDB's", by_lines, 1)
    slower = f"{title}: time for hourly means over VictoriaMetrics'"
    findings.at_most(slower, we.means_ms / victoria.means_ms, 1)
    if we.filtered_ms:
        findings.at_most(f"{slower}, ours filtered", we.filtered_ms / victoria.means_ms, 2)


def measure(context: Context) -> Findings:
    log = sensor_log(context)
    findings = Findings(
        "History beside InfluxDB and VictoriaMetrics",
        f"Each workload has {ROOMS * len(log.rows):,} readings from {log.origin}. In one, {ROOMS}"
        f" rooms replay its {len(log.names)} values, each from a different row. In the other, one"
        f" meter repeats its {log.averaged} every {METER_INTERVAL} seconds. Each store is loaded"
        f" over HTTP in batches of {BATCH:,} by {CONNECTIONS} connections, compacted, and asked for"
        f" the hourly means of {log.averaged} over everything, all of which are checked. ctxstore"
        " runs on SQLite. VictoriaMetrics replies before it syncs, and the others after. Figures"
        " are medians, and a ratio is that of the medians.",
    )
    for make, most in ((rooms, 4), (meter, 1)):
        workload = make(log)
        report(findings, workload, compare(context, workload), most)
    return findings
