"""Throughput over HTTP, where no XMPP server is in the way."""

from collections.abc import Callable
from statistics import median

from ..context import Context, note, resident_megabytes
from ..load import Request, run
from ..results import Findings
from ..wire import STAMPED_READING, Api

#: Every value is new and falls anywhere in the index: the most that an attribute can cost.
SCATTERED_READING = '{"temp":2$(random%10).$(random%1000000000),"room":"r$(random%50)"}'
BOUNDS = {"single publishes/s": 15_000, "items/s in batches": 50_000, "events/s": 200_000}


def rounds(context: Context, api: Api) -> dict[str, list[float]]:
    def items(request: Request, clients: int) -> Callable[[int], float]:
        senders = api.clients(clients)
        return lambda n: (
            run(senders, request, seconds=context.round_seconds, first=n).items_per_second
        )

    def events(_: int) -> float:
        audience = api.audience(["fan"] * context.size(1000), fan_out=context.size(1000))
        request = api.publish("fan", STAMPED_READING)
        done = run(api.clients(16), request, seconds=context.round_seconds, audience=audience)
        return done.events_per_second

    for node in ("single", "batch", "fan", "scattered"):
        api.once(api.create(node))
    batch = context.size(1000)
    rates = {
        "single publishes/s": items(api.publish("single"), context.size(128)),
        "items/s in batches": items(api.batch("batch", batch), 4),
        "events/s": events,
        "items/s in batches, every value different": items(
            api.batch("scattered", batch, SCATTERED_READING), 4
        ),
    }
    return {what: [rate(n) for n in range(context.rounds)] for what, rate in rates.items()}


def measure(context: Context) -> Findings:
    findings = Findings(
        "Over HTTP",
        "Each item is a simulated JSON reading with two indexed attributes. Single publishes come"
        f" from {context.size(128)} connections, each waiting for its reply; batches of"
        f" {context.size(1000):,} from 4. Events go from 16 publishers to"
        f" {context.size(1000):,} streams.",
    )
    for database in context.databases:
        with context.store(database) as store:
            idle = resident_megabytes(store)
            figures = rounds(context, Api(store))
            peak = resident_megabytes(store, "VmHWM")
        caption = f"On {database}, in {idle:.0f} MB when idle and {peak:.0f} MB at most"
        rows = findings.table(caption, "", "median", "slowest round", "fastest round")
        rows.extend(
            [what, median(rates), min(rates), max(rates)] for what, rates in figures.items()
        )
        note(f"{caption}: {rows}")
        if database == "SQLite":
            for what, bound in BOUNDS.items():
                findings.at_least(f"HTTP, {what}", median(figures[what]), bound)
            findings.at_most("Memory when idle, MB", idle, 30)
            findings.at_most("Peak memory under HTTP load, MB", peak, 200)
    return findings
