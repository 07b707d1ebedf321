"""Publishing and searching as the store grows."""

from datetime import UTC, datetime, timedelta

from ..context import Context, note
from ..load import Request, run
from ..results import Findings
from ..wire import JSON_READING, Api

#: Each item has its own `serial`, which makes a selective match.
READING = '{"serial":$(n),' + JSON_READING[1:]
FLEET_NODES = 3000
PUBLISH = "publish"
#: The searches that are to take under 10 ms.
QUICK = ("newest 100", "time window", "selective")


class Growing:
    """A store whose node `big` is being filled."""

    def __init__(self, context: Context, api: Api) -> None:
        self.context, self.api = context, api
        self.items = 0
        self.past = datetime.now(UTC)
        api.once(api.create("big"))

    def milliseconds(self, request: Request) -> float:
        """The median of requests sent one after another."""
        seconds = self.context.seconds / 4
        return run(self.api.clients(1), request, seconds=seconds, first=self.items).latency().p50

    def publish_time(self) -> float:
        return self.context.median(lambda: self.milliseconds(self.api.publish("big", READING)))

    def fill(self, total: int, to: str = "") -> None:
        batch = self.context.size(1000)
        request = self.api.batch("big", batch, READING, to)
        count = (total - self.items) // batch
        done = run(self.api.clients(4), request, count=count, first=self.items)
        self.items += done.items
        note(f"filled to {self.items:,} items at {done.items_per_second:,.0f}/s")

    def fill_fleet_and_node(self, in_node: int) -> None:
        """The fleet's items lie in the middle of the node's, where the time window looks."""
        self.fill(in_node // 2)
        self.past = datetime.now(UTC)
        fleet = f"fleet/$(n%{self.context.size(FLEET_NODES)})"
        self.fill(self.items + in_node // 10, to=fleet)
        self.fill(in_node + in_node // 10)

    def figures(self) -> dict[str, float]:
        get, serial = self.api.get, f"$(random%{self.items})"
        window = {
            "since": self.past.isoformat(),
            "until": (self.past + timedelta(seconds=10)).isoformat(),
        }
        requests = {}
        for place, node in (("node", "big"), ("collection", "fleet"), ("everything", "")):
            path = f"items/{node}"
            requests[f"newest 100, {place}"] = get(path)
            requests[f"time window, {place}"] = get(path, **window)
            requests[f"selective equality, {place}"] = get(path, where=f"serial = {serial}")
        requests |= {
            "selective range, everything": get("items", where="serial BETWEEN 1000 AND 1099"),
            "2% match, node": get("items/big", where="room = 'r7'"),
            "50% match, node": get("items/big", where="temp >= 25"),
            "newest 100 pictures of 256 kB": get("items/pictures"),
            "latest of each node in the collection": get("latest/fleet", limit="10000"),
        }
        if self.items < 2_000_000:
            requests["series of the whole node"] = get("series/big", "]}", attribute="temp")
        found = {what: self.milliseconds(request) for what, request in requests.items()}
        return {PUBLISH: self.publish_time(), **found}

    def keep_at_most(self, items: int | None) -> None:
        reply = self.api.store.http().patch("/api/v1/nodes/big", json={"max_items": items})
        reply.raise_for_status()


def grow(
    context: Context, database: str, api: Api, findings: Findings
) -> dict[str, dict[str, float]]:
    """Adds the findings on publishing, and returns those on searching by the store's size."""
    store, million = Growing(context, api), context.size(1_000_000)
    publishing = {"an empty store": store.publish_time()}
    store.fill_fleet_and_node(million)
    per_item = context.bytes_on_disk(api.store) / store.items
    picture = api.publish("pictures", "x" * 256_000, "image/jpeg")
    run(api.clients(1), picture, count=context.size(100))

    sizes = {f"{database}, {million:,}": (small := store.figures())}
    publishing[f"{million:,} items in the node"] = small[PUBLISH]
    if context.ten_million and database == context.databases[0]:
        store.fill(10 * million)
        sizes[f"{database}, {10 * million:,}"] = large = store.figures()
        for what in (PUBLISH, *QUICK):
            worst = max(large[key] / small[key] for key in large if key.startswith(what))
            findings.at_most(f"Ten times the items on {database}: {what}, worst ratio", worst, 2)
    store.keep_at_most(api.store.http().get("/api/v1/nodes/big").json()["stats"]["items"])
    publishing["that node full, so that each publish trims"] = store.publish_time()
    store.keep_at_most(None)
    others = context.size(100_000)
    run(api.clients(64), api.create("others/$(n%100)/$(n)"), count=others)
    publishing[f"{others:,} other nodes as well"] = store.publish_time()

    rows = findings.table(f"One publish on {database}", "with", "median, ms")
    rows.extend([what, time] for what, time in publishing.items())
    findings.tables[-1].caption += f", where an item takes {per_item:,.0f} bytes on disk"
    slowest = max(publishing.values()) / publishing["an empty store"]
    findings.at_most(f"Publish in a full store on {database}, over an empty one", slowest, 1.5)
    for what in QUICK:
        worst = max(time for key, time in small.items() if key.startswith(what))
        findings.at_most(f"Search on {database}: {what}, worst median, ms", worst, 10)
    note(f"{database}: {per_item:.0f} bytes an item; {publishing}; {small}")
    return sizes


def measure(context: Context) -> Findings:
    findings = Findings(
        "As the store grows",
        f"One node is filled with {context.size(1_000_000):,} simulated JSON readings of three"
        f" attributes, and a collection of {context.size(FLEET_NODES):,} nodes with a tenth as"
        " many, none of them recent. Times are medians of whole HTTP requests sent one after"
        " another, and a search returns up to 100 items.",
    )
    columns: dict[str, dict[str, float]] = {}
    for database in context.databases:
        with context.store(database) as store:
            columns |= grow(context, database, Api(store), findings)
    rows = findings.table("Milliseconds, by the items in the node", "", *columns)
    for what in next(iter(columns.values())):
        rows.append([what, *(column.get(what, "") for column in columns.values())])
    return findings
