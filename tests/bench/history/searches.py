"""Searches in one long history, and the latest items of many nodes."""

import json
import random
from collections.abc import Iterator
from typing import Any

from ..context import Context, note
from ..results import Findings
from . import ours
from .contender import batches, expect, median_milliseconds
from .ours import API, line, stamp
from .readings import START, simulated_office

NODE = "site/long"
ITEMS = f"{API}/items/{NODE}"
PAGE = 100
TRIES = 31


def tag(serial: int) -> int:
    """Differs for every serial, and is in no order, so the range of a segment does not find it."""
    return serial * 2_654_435_761 % 2**32


def _bodies(count: int) -> Iterator[bytes]:
    """Item `n` is from second `n`."""
    temperatures = [row["temperature"] for row in simulated_office(20_000).rows]
    for serials in batches(range(count)):
        contents = (
            (n, f'{{"serial":{n},"tag":{tag(n)},"temperature":{temperatures[n % 20_000]}}}')
            for n in serials
        )
        yield "".join([line(NODE, START + n, content) for n, content in contents]).encode()


def _serials(reply: Any) -> list[int]:
    return [item["content"]["serial"] for item in reply["items"]]


def _fill(store: ours.Ctxstore, count: int) -> dict[int, str]:
    """Returns the ids of some of the items, by their serial."""
    ids: dict[int, str] = {}
    chance = random.Random(1)

    def keep_an_id(reply: bytes) -> None:
        if len(ids) < 2 or chance.random() < 0.05:
            receipt = chance.choice(json.loads(reply)["receipts"])
            ids[ours.seconds_of(receipt["time"]) - START] = receipt["id"]

    note(f"loaded {count:,} items at {count / store.load(_bodies(count), keep_an_id):,.0f}/s")
    return ids


def _search_times(store: ours.Ctxstore, count: int, ids: dict[int, str]) -> dict[str, float]:
    chance = random.Random(count + len(ids))
    anywhere = [chance.randrange(count - PAGE) for _ in range(TRIES)]
    # Each search is a query, and the serials that it must find.
    searches: dict[str, list[tuple[dict[str, str], range | list[int]]]] = {
        "newest 100": [({}, range(count - 1, count - PAGE - 1, -1))] * TRIES,
        "a time window": [
            (
                {"since": stamp(START + n), "until": stamp(START + n + PAGE), "order": "asc"},
                range(n, n + PAGE),
            )
            for n in anywhere
        ],
        "an item by id": [({"id": id}, [n]) for n, id in ids.items()],
        "equality, rising values": [({"where": f"serial = {n + 1}"}, [n + 1]) for n in anywhere],
        "equality, scattered values": [({"where": f"tag = {tag(n)}"}, [n]) for n in anywhere],
    }
    with store.link() as link:
        return {
            what: median_milliseconds(
                cases,
                lambda case: link.get(ITEMS, **case[0]),
                lambda case, reply: expect(f"search {case[0]}", _serials(reply), list(case[1])),
            )
            for what, cases in searches.items()
        }


def measure_long(context: Context) -> Findings:
    count = max(2 * PAGE, context.size(10_000_000))
    findings = Findings(
        "Searching a long history",
        f"One node on SQLite gets {count:,} simulated JSON readings, each with two numbers that no"
        " other has: one rises and one is scattered. Times are medians of whole HTTP requests for"
        " items from all over the history, and every answer is checked.",
    )
    with ours.running(context) as store:
        ids = _fill(store, count)
        loaded = _search_times(store, count, ids)
        store.compact()
        store.expect_items(count)
        compacted = _search_times(store, count, ids)
    rows = findings.table("Milliseconds", "", "just loaded", "after compact")
    for what, time in compacted.items():
        rows.append([what, loaded[what], time])
        findings.at_most(f"At {count:,} items: {what}, ms", time, 50 if "equality" in what else 5)
    note(str(rows))
    return findings


def measure_latest(context: Context) -> Findings:
    nodes, each = context.size(3000), 300
    findings = Findings(
        "The latest of many nodes",
        f"{nodes:,} nodes on SQLite hold {each} simulated readings each, and are compacted. One"
        " request asks for the newest item of each, now or as of a time in their middle.",
    )
    readings = [(node, n) for node in range(nodes) for n in range(each)]
    bodies = (
        "".join(line(f"site/{node}", START + 60 * n, f'{{"serial":{n}}}') for node, n in batch)
        for batch in batches(readings)
    )
    with ours.running(context) as store:
        store.load(body.encode() for body in bodies)
        store.compact()

        def time(serial: int, **query: str) -> float:
            def check(_: int, reply: Any) -> None:
                found = {item["node"]: item["content"]["serial"] for item in reply["items"]}
                expect("latest", found, {f"site/{node}": serial for node in range(nodes)})

            with store.link() as link:
                path = f"{API}/latest/site"
                return median_milliseconds(
                    range(TRIES), lambda _: link.get(path, limit=10_000, **query), check
                )

        now, past = time(each - 1), time(each // 2, as_of=stamp(START + 60 * (each // 2) + 30))
    findings.table("", "", "ms").extend([["now", now], ["as of a time", past]])
    note(f"now {now:.1f} ms, as of a time {past:.1f} ms")
    findings.at_most(f"Latest of {nodes:,} nodes, ms", now, 10)
    return findings
