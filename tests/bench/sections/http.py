"""Throughput over HTTP, where no XMPP server is in the way."""

from collections.abc import Callable

from ..load import Request, run
from ..results import Findings
from ..rig import Rig, note, resident_megabytes
from ..wire import STAMPED_READING, Api

#: Every value is new and falls anywhere in the index: the most that an attribute can cost.
SCATTERED_READING = '{"temp":2$(random%10).$(random%1000000000),"room":"r$(random%50)"}'
BOUNDS = {"single publishes/s": 15_000, "items/s in batches": 50_000, "events/s": 200_000}


def rates(rig: Rig, api: Api) -> dict[str, float]:
    def items(node: str, request: Callable[[str], Request], clients: int) -> float:
        api.once(api.create(node))
        senders = api.clients(clients)
        return rig.median(
            lambda n: run(senders, request(node), seconds=rig.seconds, first=n).items_per_second
        )

    def events(_: int) -> float:
        audience = api.audience(["fan"] * rig.size(1000), fan_out=rig.size(1000))
        request = api.publish("fan", STAMPED_READING)
        done = run(api.clients(16), request, seconds=rig.seconds, audience=audience)
        return done.events_per_second

    api.once(api.create("fan"))
    batch = rig.size(1000)
    return {
        "single publishes/s": items("single", api.publish, rig.size(128)),
        "items/s in batches": items("batch", lambda node: api.batch(node, batch), 4),
        "events/s": rig.median(events),
        "items/s in batches, every value different": items(
            "scattered", lambda node: api.batch(node, batch, SCATTERED_READING), 4
        ),
    }


def measure(rig: Rig) -> Findings:
    findings = Findings(
        "Over HTTP",
        "Each item is a simulated JSON reading with two indexed attributes. Single publishes come"
        f" from {rig.size(128)} connections, each waiting for its reply; batches of"
        f" {rig.size(1000):,} from 4. Events go from 16 publishers to {rig.size(1000):,} streams.",
    )
    columns = []
    for database in rig.databases:
        with rig.store(database) as store:
            idle = resident_megabytes(store)
            figures = rates(rig, Api(store))
            peak = resident_megabytes(store, "VmHWM")
        columns.append(figures | {"memory when idle, MB": idle, "peak memory, MB": peak})
        note(f"{database}: " + ", ".join(f"{v:,.0f} {k}" for k, v in columns[-1].items()))
        if database == "SQLite":
            for what, bound in BOUNDS.items():
                findings.at_least(f"HTTP, {what}", figures[what], bound)
            findings.at_most("Memory when idle, MB", idle, 30)
            findings.at_most("Peak memory under HTTP load, MB", peak, 200)
    rows = findings.table("", "", *rig.databases)
    rows.extend([what, *(column[what] for column in columns)] for what in columns[0])
    return findings
