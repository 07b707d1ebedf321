"""What a filter and a route add to the time from publishing to hearing."""

from ..context import Context, note
from ..load import Percentiles, run
from ..results import Findings
from ..wire import STAMPED_READING, Api

RATE = 100
FILTER = "temp BETWEEN 10 AND 40 AND room LIKE 'r%' AND NOT (temp * 9 / 5 + 32 > 200)"


def until_heard(
    context: Context, api: Api, source: str, heard: str, where: str = ""
) -> Percentiles:
    audience, request = api.audience([heard], 1, where), api.publish(source, STAMPED_READING)
    done = run(api.clients(8), request, rate=RATE, seconds=2 * context.seconds, audience=audience)
    return done.latency("event")


def measure(context: Context) -> Findings:
    findings = Findings(
        "Filters and routes",
        f"The time from sending an item over HTTP until a stream has its event, at {RATE} items a"
        " second. The route filters, computes an attribute and writes to another node, so what it"
        " adds includes a commit.",
    )
    rows = findings.table("Milliseconds", "", "p50", "p90", "p99")
    for database in context.databases:
        with context.store(database) as store:
            api = Api(store)
            for node in ("direct", "celsius", "fahrenheit"):
                api.once(api.create(node))
            route = {"kind": "route", "from": "celsius", "to": "fahrenheit", "where": FILTER}
            body = route | {"set": {"fahrenheit": "temp * 9 / 5 + 32"}}
            store.http().put("/api/v1/processors/convert", json=body).raise_for_status()
            ways = {
                "directly": until_heard(context, api, "direct", "direct"),
                "through a filter": until_heard(context, api, "direct", "direct", FILTER),
                "through a route": until_heard(context, api, "celsius", "fahrenheit"),
            }
        for way, latency in ways.items():
            note(f"{database}, {way}: {latency}")
            rows.append([f"{database}, {way}", latency.p50, latency.p90, latency.p99])
            if database == "SQLite" and way != "directly":
                findings.at_most(f"Latency added {way}, ms", latency.p50 - ways["directly"].p50, 2)
    return findings
