"""The bytes of other kinds of data than an office's climate. All are simulated."""

import base64
import itertools
import json
import math
import random
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from ..context import Context, note
from ..results import Findings
from . import ours
from .contender import batches, expect
from .ours import JSON, compact_json
from .readings import DAY, START, simulated_office

#: A time and content, in the order of arrival.
Source = Iterator[tuple[int, str]]
NODE = "site/shape"


def counter(chance: random.Random) -> Source:
    """An electricity meter's total, in kWh."""
    watt_hours, load = 4_812_000, 1.0
    for time in itertools.count(START, 10):
        if chance.random() < 0.01:
            load = chance.choice([0.3, 0.3, 1, 6])
        watt_hours += round(chance.uniform(0.5, 1.5) * load)
        yield time, f"{watt_hours / 1000:.3f}"


def states(chance: random.Random) -> Source:
    """A machine that reports when it changes."""
    time, state = START, "off"
    while True:
        time += 1 + int(chance.expovariate(1 / 120))
        state = chance.choice([x for x in ("off", "idle", "heating", "running") if x != state])
        yield time, state


def gps_track(chance: random.Random) -> Source:
    lat, lon, heading, speed = 43.4723, -80.5449, 0.0, 10.0
    for time in itertools.count(START):
        heading += chance.gauss(0, 0.08)
        speed = min(30, max(0, speed + chance.gauss(0, 0.4)))
        lat += speed * math.cos(heading) / 111_000
        lon += speed * math.sin(heading) / 80_600
        fix = {"lat": round(lat, 6), "lon": round(lon, 6), "speed": round(speed, 1)}
        yield time, compact_json(fix | {"heading": round(math.degrees(heading)) % 360})


def zigbee(chance: random.Random) -> Source:
    """A device that sends only some of its keys each time."""
    time, temperature, humidity = START, 21.0, 45.0
    while True:
        time += chance.randrange(5, 120)
        temperature += (21 - temperature) / 100 + chance.gauss(0, 0.05)
        humidity += (45 - humidity) / 100 + chance.gauss(0, 0.2)
        keys: list[tuple[float, str, object]] = [
            (0.2, "battery", 100 - (time - START) // DAY % 100),
            (0.7, "humidity", round(humidity, 2)),
            (1.0, "linkquality", chance.randrange(90, 130)),
            (0.3, "occupancy", chance.random() < 0.4),
            (0.8, "temperature", round(temperature, 2)),
            (0.05, "update", {"state": chance.choice(["idle", "available"]), "progress": None}),
            (0.2, "voltage", chance.choice([2995, 3005, 3015])),
        ]
        yield (
            time,
            compact_json({key: value for odds, key, value in keys if chance.random() < odds}),
        )


def _climate() -> Iterator[tuple[int, dict[str, float]]]:
    return zip(itertools.count(START, 60), itertools.cycle(simulated_office(100_000).rows))


def xml_readings(_: random.Random) -> Source:
    for time, row in _climate():
        temperature = f"<temperature unit='Cel'>{row['temperature']:.2f}</temperature>"
        humidity = f"<humidity unit='%RH'>{row['humidity']:.1f}</humidity>"
        yield time, f"<reading xmlns='urn:example:sensor'>{temperature}{humidity}</reading>"


def in_order(_: random.Random) -> Source:
    return ((time, compact_json(row)) for time, row in _climate())


def late(chance: random.Random) -> Source:
    """One reading in twenty arrives up to a day late."""
    held: dict[int, list[tuple[int, str]]] = {}
    for n, reading in enumerate(in_order(chance)):
        delay = chance.randrange(1440) if chance.random() < 0.05 else 0
        held.setdefault(n + delay, []).append(reading)
        yield from held.pop(n, [])


def shuffled(chance: random.Random) -> Source:
    """Each thousand readings arrive in any order."""
    source = in_order(chance)
    while True:
        yield from chance.sample(list(itertools.islice(source, 1000)), 1000)


SHAPES: dict[str, tuple[str, Callable[[random.Random], Source]]] = {
    "a counter": ("text/plain", counter),
    "states, at irregular times": ("text/plain", states),
    "a GPS track": (JSON, gps_track),
    "Zigbee-style JSON, keys come and go": (JSON, zigbee),
    "XML with two values": ("application/xml", xml_readings),
    "five values, in order": (JSON, in_order),
    "the same, 5% up to a day late": (JSON, late),
    "the same, shuffled by the thousand": (JSON, shuffled),
}


def _content(item: Any, media: str) -> str:
    if "content_base64" in item:
        return base64.b64decode(item["content_base64"]).decode()
    return compact_json(item["content"]) if media == JSON else str(item["content"])


def _figures(context: Context, media: str, items: list[tuple[int, str]]) -> list[float]:
    lines = [ours.line(NODE, at, x if media == JSON else json.dumps(x), media) for at, x in items]
    with ours.running(context) as store:
        seconds = store.load(["".join(batch).encode() for batch in batches(lines)])
        store.compact()
        on_disk, (sealed, in_segments) = store.bytes_on_disk(), store.sealed()
        found = Counter(
            (ours.seconds_of(item["time"]), _content(item, media)) for item in store.exported(NODE)
        )
    expect("items that came back changed", list(found - Counter(items)), [])
    expect("items that came back", found.total(), len(items))
    count, content = len(items), sum(len(text) for _, text in items)
    return [content / count, on_disk / count, in_segments / max(1, sealed), count / seconds]


def measure(context: Context) -> Findings:
    count = context.size(200_000)
    findings = Findings(
        "Other shapes of history",
        f"One node on SQLite gets {count:,} simulated items in batches, and is compacted. All are"
        " then exported and compared with what was sent.",
    )
    columns = ("bytes of content", "bytes of the file", "bytes of segments", "items loaded/s")
    rows = findings.table("For each item", "", *columns)
    for name, (media, source) in SHAPES.items():
        items = list(itertools.islice(source(random.Random(1)), count))
        rows.append([name, *_figures(context, media, items)])
        note(str(rows[-1]))
    return findings
