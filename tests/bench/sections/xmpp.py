"""Publishes and fan-out through each XMPP server."""

from tests.harness import DOMAIN

from ..load import run
from ..peers import SERVERS, NullComponent
from ..results import Findings, Panel
from ..rig import Rig, note, resident_megabytes
from ..wire import PubSub

CEILING = "routing ceiling"
FASTER_THAN_OWN = {"SQLite": 7, "Postgres": 4}


def throughput(rig: Rig, name: str, service: PubSub) -> tuple[float, float]:
    """Publishes a second without subscribers, and events a second with 100."""

    def publishes(n: int) -> float:
        service.once(service.create(f"ingest{n}"))
        request = service.publish(f"ingest{n}")
        return run([service.client()], request, seconds=rig.seconds, window=64).items_per_second

    def events(n: int) -> float:
        service.once(service.create(f"fan{n}"))
        audience = service.audience(f"fan{n}", rig.size(100))
        sender, request = service.client(), service.publish(f"fan{n}")
        done = run([sender], request, seconds=rig.seconds, window=8, audience=audience)
        return done.events_per_second

    rates = rig.median(publishes), rig.median(events)
    note(f"{name}: {rates[0]:,.0f} publishes/s, {rates[1]:,.0f} events/s")
    return rates


def through(rig: Rig, name: str, findings: Findings) -> None:
    rates: dict[str, tuple[float, float]] = {}
    for storage, start in SERVERS[name].items():
        with start() as server:
            label = f"{name}'s own, {storage}"
            rates[label] = throughput(rig, label, PubSub(server, f"pubsub.{DOMAIN}"))
    fastest_own = max(publishes for publishes, _ in rates.values())

    # A fresh server, which the items of its own pubsub do not weigh down.
    with next(iter(SERVERS[name].values()))() as server:
        with NullComponent(server) as null:
            rates[CEILING] = throughput(rig, CEILING, PubSub(server, null.domain))
        for database in rig.databases:
            label = f"ctxstore, {database}"
            with rig.store(database, server) as store:
                rates[label] = throughput(rig, label, PubSub(server, store.domain))
                peak = resident_megabytes(store, "VmHWM")
            publishes, events = rates[label]
            what = f"Publishes through {name} on {database}, times its own fastest"
            findings.at_least(what, publishes / fastest_own, FASTER_THAN_OWN[database])
            if database == "SQLite":
                share = 100 * events / rates[CEILING][1]
                findings.at_least(f"Fan-out through {name}, % of the ceiling", share, 90)
                findings.at_most(f"Peak memory behind {name}, MB", peak, 50)

    rows = findings.table(f"Through {name}", "service", "publishes/s", "events/s")
    rows.extend([label, *pair] for label, pair in rates.items())
    for n, unit in enumerate(("publishes/s", "events/s")):
        heights = [pair[n] for pair in rates.values()]
        findings.panels.append(Panel(f"Through {name}", "", unit, list(rates), {unit: heights}))


def measure(rig: Rig) -> Findings:
    findings = Findings(
        "Through an XMPP server",
        "One client publishes a small XML reading to a plain node, with 64 requests in flight."
        f" For fan-out, {rig.size(100)} accounts subscribe and 8 publishes are in flight."
        " The routing ceiling is a component that acknowledges and forwards but stores nothing.",
    )
    for name in rig.servers:
        through(rig, name, findings)
    return findings
