"""How soon a reading becomes a chat message, and what an alert costs publishers."""

import asyncio
import time
from statistics import median

from tests.harness import Client, Prosody, Store, wait_until

from ..context import Context, note
from ..load import run
from ..results import Findings
from ..wire import Api

ALERT = "/api/v1/processors/hot"
#: Quicker messages would be gathered into digests.
PAUSE = 0.75


def declare(store: Store) -> None:
    alert = {"kind": "alert", "from": "fleet", "where": "temp > 100", "silent_for": "1h"}
    body = alert | {"notify": [{"xmpp": "alice@localhost"}]}
    store.http().put(ALERT, json=body).raise_for_status()
    # It has taken up all nodes once it has read an item.
    store.http().post("/api/v1/items/fleet/n0", json={"temp": 20}).raise_for_status()
    wait_until(lambda: store.http().get(ALERT).json()["stats"]["read"], "the alert", 120)


async def until_told(store: Store, server: Prosody, samples: int) -> list[float]:
    alice = await Client(server, "alice", store.domain).connect()
    delays = []
    try:
        for number in range(samples):
            await asyncio.sleep(PAUSE)
            sent = time.perf_counter()
            reading = {"temp": 20 if number % 2 else 200}
            store.http().post("/api/v1/items/fleet/n0", json=reading).raise_for_status()
            await alice.expect("{jabber:client}body")
            delays.append(1000 * (time.perf_counter() - sent))
    finally:
        await alice.close()
    return delays


def measure(context: Context) -> Findings:
    nodes, clients = context.size(10_000), context.size(128)
    findings = Findings(
        "Alerts",
        f"One alert with a condition and a silence watches {nodes:,} nodes. Simulated readings go"
        f" to random ones from {clients} connections, in turns without and with the alert. The"
        " delay is from sending a reading over HTTP to an otherwise idle store until a client of"
        " Prosody has the chat message.",
    )
    columns = ("publishes/s without", "with the alert", "lost, %", "median delay, ms")
    rows = findings.table("", "", *columns)
    for database in context.databases:
        with Prosody(slots=1) as server, context.store(database, server) as store:
            api = Api(store)
            for first in range(0, nodes, 1000):
                names = range(first, min(nodes, first + 1000))
                lines = "\n".join(f'{{"node":"fleet/n{n}","content":{{"temp":20}}}}' for n in names)
                store.http().post("/api/v1/batch", content=lines).raise_for_status()
            senders, request = api.clients(clients), api.publish(f"fleet/n$(random%{nodes})")
            without, watched = [], []
            for _ in range(context.rounds):
                store.http().delete(ALERT)
                without.append(
                    run(senders, request, seconds=context.round_seconds).items_per_second
                )
                declare(store)
                watched.append(
                    run(senders, request, seconds=context.round_seconds).items_per_second
                )
            delay = median(asyncio.run(until_told(store, server, 2 if context.smoke else 30)))
        lost = 100 * (1 - median(watched) / median(without))
        rows.append([database, median(without), median(watched), lost, delay])
        note(f"{rows[-1]}")
        if database == "SQLite":
            findings.at_most("From a reading to an alert's chat message, ms", delay, 50)
            findings.at_most("Publish rate lost to an alert, %", lost, 10)
    return findings
