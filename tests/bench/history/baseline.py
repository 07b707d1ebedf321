"""What segments must not make worse, beside an earlier executable."""

import random
import statistics
import time
from collections import defaultdict
from collections.abc import Callable

from tests.harness import Store

from ..context import Context, note
from ..load import run
from ..results import Findings
from ..wire import STAMPED_READING, Api
from . import ours
from .contender import batches, expect
from .readings import START

#: Figures by what they measure. In all of them, less is better.
Costs = dict[str, float]


def small_nodes(context: Context, store: Store) -> Costs:
    nodes, contender = context.size(100_000), ours.Ctxstore(store)
    lines = [
        ours.line(f"site/{node % 100}/{node}", START + 60 * n, f'{{"temperature":2{n}.5}}')
        for node in range(nodes)
        for n in range(10)
    ]
    seconds = contender.load(["".join(batch).encode() for batch in batches(lines)])
    contender.expect_items(len(lines))
    what = f"{nodes:,} nodes of ten items"
    each = context.bytes_on_disk(store) / len(lines)
    return {f"{what}: bytes an item": each, f"{what}: s to load": seconds}


def pictures(context: Context, store: Store) -> Costs:
    chance = random.Random(1)
    sent = [b"\xff\xd8\xff" + chance.randbytes(256_000) for _ in range(context.size(300))]
    with ours.Ctxstore(store).link("image/jpeg") as link:
        began = time.perf_counter()
        for n, picture in enumerate(sent):
            link.send("POST", f"{ours.API}/items/camera", picture, id=n)
        stored = time.perf_counter()
        found = [link.get(f"{ours.API}/content/camera", id=n) for n in range(len(sent))]
        read = time.perf_counter()
    expect("the pictures are unchanged", found == sent, True)
    return {
        "A picture of 256 kB: bytes": context.bytes_on_disk(store) / len(sent),
        "A picture of 256 kB: ms to publish": 1000 * (stored - began) / len(sent),
        "A picture of 256 kB: ms to read": 1000 * (read - stored) / len(sent),
    }


def single_publishes(context: Context, store: Store) -> Costs:
    """Long enough for sealing to run meanwhile."""
    api = Api(store)
    api.once(api.create("single"))
    done = run(api.clients(context.size(128)), api.publish("single"), seconds=3 * context.seconds)
    return {"Single publishes: µs each": 1e6 / done.items_per_second}


def events(context: Context, store: Store) -> Costs:
    api, streams = Api(store), context.size(1000)
    api.once(api.create("fan"))
    audience = api.audience(["fan"] * streams, fan_out=streams)
    request = api.publish("fan", STAMPED_READING)
    done = run(api.clients(16), request, seconds=context.seconds, audience=audience)
    return {"Events: µs each": 1e6 / done.events_per_second}


JOBS: list[Callable[[Context, Store], Costs]] = [small_nodes, pictures, single_publishes, events]


def measure(context: Context) -> Findings:
    findings = Findings(
        "Beside an earlier version",
        "Both executables take turns, each time with a new store on SQLite and simulated data."
        " Figures are medians, and a ratio is that of the medians.",
    )
    earlier: dict[str, list[float]] = defaultdict(list)
    now: dict[str, list[float]] = defaultdict(list)
    for job in JOBS * context.repeats:
        for program, figures in ((context.baseline, earlier), (None, now)):
            with Store(program=program) as store:
                for what, cost in job(context, store).items():
                    figures[what].append(cost)
    rows = findings.table("", "", "earlier", "now")
    for what in now:
        before, after = statistics.median(earlier[what]), statistics.median(now[what])
        rows.append([what, before, after])
        findings.at_most(f"{what}, over the earlier version", round(after / before, 2), 1)
    note(str(rows))
    return findings
