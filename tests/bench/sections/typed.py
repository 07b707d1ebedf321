"""Typed nodes against plain ones: the experiments of the thesis's chapter 6."""

import statistics
from collections.abc import Callable, Sequence
from functools import partial

from tests.harness import DOMAIN

from ..context import Context, note
from ..load import Outcome, Request, run
from ..peers import SERVERS
from ..results import Findings, Panel
from ..wire import PUBSUB, XML_READING, PubSub, form

KINDS = {"plain": None, "typed": "text/plain"}
RATES = (250, 500, 1000, 2000)
SUBSCRIBERS = (0, 10, 50, 100)
KILOBYTES = (1, 10, 50, 150)
#: Requests a second where the experiment is not about load.
LOW_RATE = 40
#: Events a second where there are many subscribers.
MAX_EVENT_RATE = 400


def entry(text: str) -> str:
    """The attributes of `XML_READING` around this content."""
    attributes = form("result", {"room": "DC3552", "unit": "Cel"})
    parts = f"<item-attr>{attributes}</item-attr><text>{text}</text>"
    return f"<entry xmlns='urn:ctxstore:0'>{parts}</entry>"


class Experiments:
    def __init__(self, context: Context, service: PubSub, findings: Findings) -> None:
        self.context, self.service, self.findings = context, service, findings

    def compare(
        self, title: str, x_label: str, xs: Sequence[int], trial: Callable[[str, int], Outcome]
    ) -> None:
        columns = [f"{kind} {p}, ms" for kind in KINDS for p in ("p50", "p90", "p99")]
        rows = self.findings.table(title, x_label, *columns)
        medians: dict[str, list[float]] = {kind: [] for kind in KINDS}
        for x in xs:
            rows.append([x])
            for kind in KINDS:
                latency = trial(kind, x).latency()
                rows[-1] += [latency.p50, latency.p90, latency.p99]
                medians[kind].append(latency.p50)
        pairs = zip(medians["typed"], medians["plain"], strict=True)
        ratio = statistics.geometric_mean(typed / plain for typed, plain in pairs)
        note(f"{title}: typed takes {ratio:.2f} times as long as plain")
        self.findings.at_most(f"{title}: typed over plain", ratio, 1.3)
        self.findings.panels.append(Panel(title, x_label, "median, ms", list(xs), medians))

    def on_each_node(self, title: str, request: Callable[[str, str], Request]) -> None:
        """One request for each of the nodes that the first such experiment creates."""

        def trial(kind: str, rate: int) -> Outcome:
            count = self.context.size(round(rate * self.context.seconds * 0.75))
            sender = self.service.client()
            return run([sender], request(kind, f"{kind}-{rate}-$(n)"), rate=rate, count=count)

        self.compare(title, "requests/s", RATES, trial)

    def publish(self, kind: str, subscribers: int) -> Outcome:
        service, node = self.service, f"{kind}-heard-{subscribers}"
        service.once(service.create(node, KINDS[kind]))
        request = service.publish(node, entry("21.5") if KINDS[kind] else XML_READING)
        audience = service.audience(node, self.context.size(subscribers) if subscribers else 0)
        rate = min(LOW_RATE, MAX_EVENT_RATE / max(1, len(audience.listeners)))
        count = max(2, round(self.context.seconds * max(rate, 25)))
        return run([service.client()], request, rate=rate, count=count, audience=audience)

    def retrieve(self, facet: str, kind: str, kilobytes: int) -> Outcome:
        """One request after another, as large payloads would queue at a fixed rate."""
        service, node = self.service, f"{kind}{facet}-{kilobytes}"
        text = "x" * 1000 * kilobytes
        payload = entry(text) if KINDS[kind] else XML_READING.replace("21.5", text)
        service.once(service.create(node, KINDS[kind]))
        service.once(service.publish(node, payload))
        request = service.retrieve(node + facet if KINDS[kind] else node)
        return run([service.client()], request, seconds=self.context.seconds / 3)

    def run_all(self) -> None:
        service = self.service
        self.on_each_node("Create", lambda kind, node: service.create(node, KINDS[kind]))
        self.on_each_node(
            "Subscribe",
            lambda _, node: service.request(f"<subscribe node='{node}' jid='admin@{DOMAIN}'/>"),
        )
        self.on_each_node(
            "Delete", lambda _, node: service.request(f"<delete node='{node}'/>", f"{PUBSUB}#owner")
        )
        self.compare("Publish", "subscribers", SUBSCRIBERS, self.publish)
        for part, facet in (("attributes", "-attr"), ("content", "-cont")):
            trial = partial(self.retrieve, facet)
            self.compare(f"Retrieve {part}", "payload, kB", KILOBYTES, trial)


def measure(context: Context) -> Findings:
    name, database = context.servers[0], context.databases[0]
    findings = Findings(
        "Typed nodes against plain ones",
        "The experiments of chapter 6 of Herman Li's thesis on the Impress Context Store, where"
        f" typed nodes took two to three times as long. Requests arrive through {name} as a"
        f" Poisson process, and the store runs on {database}. As in the thesis, publishes come"
        f" slowly enough not to saturate the server: at most {MAX_EVENT_RATE} events a second."
        " The target compares medians, as a"
        " geometric mean over the rows. Retrievals go one after another: a plain node always gives"
        " its whole payload, and a typed node its attributes alone or its content in base64.",
    )
    with SERVERS[name]["SQLite"]() as server, context.store(database, server) as store:
        Experiments(context, PubSub(server, store.domain), findings).run_all()
    return findings
