"""Many slow producers and consumers for a while."""

from ..context import Context, memory_over_time, note, resident_megabytes
from ..load import run
from ..results import Findings, Panel
from ..wire import STAMPED_READING, Api

#: Six producers at ten items a minute give each of a room's consumers one event a second.
PRODUCERS_PER_ROOM = 6
CONSUMERS_PER_ROOM = 2
PARTS = 12


def growth(figures: list[float]) -> float:
    """The last third over the middle third. The first third is left to warming up."""
    third = len(figures) // 3
    return sum(figures[-third:]) / sum(figures[third : 2 * third])


def measure(context: Context) -> Findings:
    rooms, seconds, database = context.size(2000), 30 * context.seconds, context.databases[0]
    producers, consumers = rooms * PRODUCERS_PER_ROOM, rooms * CONSUMERS_PER_ROOM
    findings = Findings(
        "Many producers and consumers",
        f"For {seconds:g} seconds on {database}, {producers:,} producers each publish ten items a"
        f" minute to a node of their own, and {consumers:,} consumers each hear one event a second"
        " from a collection. Each has its own HTTP connection. Growth is the last third of the run"
        " over the middle third.",
    )
    node = f"site/$(n/{PRODUCERS_PER_ROOM}%{rooms})/$(n%{PRODUCERS_PER_ROOM})"
    with context.store(database) as store:
        api = Api(store)
        run(api.clients(16), api.create(node), count=producers)
        streams = [f"site/{room}" for room in range(rooms)] * CONSUMERS_PER_ROOM
        audience = api.audience(streams, fan_out=CONSUMERS_PER_ROOM)
        senders, request = api.clients(producers), api.publish(node, STAMPED_READING)
        with memory_over_time(store, every=seconds / PARTS) as samples:
            done = run(senders, request, rate=producers / 6, seconds=seconds, audience=audience)
        peak = resident_megabytes(store, "VmHWM")

    rows = findings.table("Milliseconds from sending", "until", "p50", "p90", "p99", "max")
    for label, of in (("the reply", "reply"), ("the event", "event")):
        latency = done.latency(of)
        rows.append([label, latency.p50, latency.p90, latency.p99, latency.max])
    drift = done.drift("event")
    medians, memory = [part.p50 for part in drift], samples[-PARTS:]
    note(f"{done.items_per_second:,.0f} items/s, {done.latency('event')}, peak {peak:.0f} MB")
    kept_up = 100 * done.items_per_second / (producers / 6)
    findings.at_least("Many clients: items a second, % of those offered", kept_up, 98)
    findings.at_most("Many clients: growth of median latency", growth(medians), 1.2)
    findings.at_most("Many clients: growth of memory", growth(memory), 1.05)
    findings.at_most("Many clients: peak memory, MB", peak, 200)
    for title, unit, series in (
        ("Until the event", "ms", {"p50": medians, "p99": [part.p99 for part in drift]}),
        ("Resident memory", "MB", {"resident": memory}),
    ):
        count = len(next(iter(series.values())))
        times = [seconds * (n + 1) / count for n in range(count)]
        findings.panels.append(Panel(title, "seconds", unit, times, series))
    return findings
