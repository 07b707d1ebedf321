"""Publishes and fan-out through each XMPP server."""

import contextlib
import statistics
from collections.abc import Callable

from tests.harness import DOMAIN

from ..context import Context, note, resident_megabytes
from ..load import run
from ..peers import SERVERS, NullComponent
from ..results import Findings, Panel
from ..wire import PubSub

CEILING = "routing ceiling"
NAMING_CEILING = "ceiling, naming the item"
FASTER_THAN_OWN = {"SQLite": 7, "Postgres": 4}

#: A rate for each service.
Round = dict[str, float]


def publishes(context: Context, service: PubSub, node: str) -> float:
    sender, request = service.client(), service.publish(node)
    return run([sender], request, seconds=context.round_seconds, window=64).items_per_second


def events(context: Context, service: PubSub, node: str) -> float:
    audience = service.audience(node, context.size(100))
    sender, request = service.client(), service.publish(node)
    done = run([sender], request, seconds=context.round_seconds, window=8, audience=audience)
    return done.events_per_second


def in_turns(
    context: Context, services: dict[str, PubSub], rate: Callable[[Context, PubSub, str], float]
) -> list[Round]:
    """A shared machine's speed drifts, so only rates taken close together can be compared."""

    def turn(service: PubSub, node: str) -> float:
        service.once(service.create(node))
        return rate(context, service, node)

    return [
        {label: turn(service, f"{rate.__name__}{n}") for label, service in services.items()}
        for n in range(context.rounds)
    ]


def through(context: Context, name: str, findings: Findings) -> None:
    own = {f"{name}'s own, {storage}": start for storage, start in SERVERS[name].items()}
    with contextlib.ExitStack() as running:
        enter = running.enter_context
        services = {
            label: PubSub(enter(start()), f"pubsub.{DOMAIN}") for label, start in own.items()
        }
        # One more server, which the items of its own pubsub do not weigh down.
        server = enter(next(iter(own.values()))())
        stores = {
            database: enter(context.store(database, server)) for database in context.databases
        }
        services[CEILING] = PubSub(server, enter(NullComponent(server)).domain)
        naming = enter(NullComponent(server, "--name-items"))
        services[NAMING_CEILING] = PubSub(server, naming.domain)
        services |= {
            f"ctxstore, {on}": PubSub(server, store.domain) for on, store in stores.items()
        }
        published, heard = (
            in_turns(context, services, publishes),
            in_turns(context, services, events),
        )
        peaks = {database: resident_megabytes(store, "VmHWM") for database, store in stores.items()}

    medians = {
        unit: {label: statistics.median(each[label] for each in rounds) for label in services}
        for unit, rounds in (("publishes/s", published), ("events/s", heard))
    }
    note(f"{name}: {medians}")
    publish_rates, event_rates = medians.values()
    fastest_own = max(publish_rates[label] for label in own)
    for database in context.databases:
        label = f"ctxstore, {database}"
        what = f"Publishes through {name} on {database}, times its own fastest"
        findings.at_least(what, publish_rates[label] / fastest_own, FASTER_THAN_OWN[database])
        if database == "SQLite":
            share = 100 * publish_rates[label] / publish_rates[CEILING]
            findings.at_least(f"Publishes through {name}, % of the ceiling", share, 85)
            share = 100 * event_rates[label] / event_rates[CEILING]
            findings.at_least(f"Fan-out through {name}, % of the ceiling", share, 90)
            findings.at_most(f"Peak memory behind {name}, MB", peaks[database], 50)

    rows = findings.table(f"Through {name}", "service", *medians)
    rows.extend([label, *(rates[label] for rates in medians.values())] for label in services)
    for unit, rates in medians.items():
        heights = {unit: list(rates.values())}
        findings.panels.append(Panel(f"Through {name}", "", unit, list(rates), heights))


def measure(context: Context) -> Findings:
    findings = Findings(
        "Through an XMPP server",
        "One client publishes a small XML reading to a plain node, with 64 requests in flight."
        f" For fan-out, {context.size(100)} accounts subscribe and 8 publishes are in flight."
        " The routing ceiling is a component that acknowledges and forwards but stores nothing."
        " Its results are empty; a second one names the item in them, as real services do."
        " The services take turns.",
    )
    for name in context.servers:
        through(context, name, findings)
    return findings
