"""A year of a thousand sensors: 100 million readings."""

import itertools
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ..context import Context, note, resident_megabytes
from ..results import Findings, Panel
from . import ours
from .contender import BATCH, expect, expect_means, median_milliseconds
from .readings import DAY, START, simulated_office

SENSORS = 1000
SENSORS_IN_A_BATCH = 50
YEAR = 365 * DAY
POINTS = 500


class Fleet:
    """Every sensor replays the same simulated temperatures, from a place of its own."""

    def __init__(self, each: int) -> None:
        self.times = range(START, START + each * (YEAR // each), YEAR // each)
        self._values = [row["temperature"] for row in simulated_office(each + 97 * SENSORS).rows]

    def bodies(self) -> Iterator[bytes]:
        """All sensors advance together. Lines are joined from parts, to keep ahead of the store."""
        ends = [f'"content":{{"temperature":{value}}}}}\n' for value in self._values]
        step = BATCH // SENSORS_IN_A_BATCH
        for first in range(0, len(self.times), step):
            stamps = [f'"time":"{ours.stamp(at)}",' for at in self.times[first : first + step]]
            for group in range(0, SENSORS, SENSORS_IN_A_BATCH):
                parts: list[str] = []
                for sensor in range(group, group + SENSORS_IN_A_BATCH):
                    head = f'{{"node":"site/{sensor}","content_type":"{ours.JSON}",'
                    own = ends[97 * sensor + first : 97 * sensor + first + step]
                    parts += itertools.chain(*zip(itertools.repeat(head), stamps, own))
                yield "".join(parts).encode()

    def check_year(self, sensor: int, reply: Any) -> None:
        width, buckets = round(reply["bucket"]), defaultdict(list)
        for at, value in zip(self.times, self._values[97 * sensor :], strict=False):
            buckets[at // width * width].append(value)
        right = {start: statistics.fmean(values) for start, values in buckets.items()}
        expect_means(f"the year of sensor {sensor}", ours.Ctxstore.means_in(reply), right)
        expect("readings in a year", sum(x["count"] for x in reply["buckets"]), len(self.times))

    def time_year(self, store: ours.Ctxstore) -> float:
        since, until = ours.stamp(START), ours.stamp(START + YEAR)
        query = {"attribute": "temperature", "points": POINTS, "since": since, "until": until}
        with store.link() as link:
            return median_milliseconds(
                range(0, SENSORS, 91),
                lambda sensor: link.get(f"{ours.API}/series/site/{sensor}", **query),
                self.check_year,
            )


def _load(store: ours.Ctxstore, fleet: Fleet) -> list[float]:
    """Returns the readings a second in each tenth of the load."""
    replies = [time.perf_counter()]

    def count(_: bytes) -> None:
        replies.append(time.perf_counter())
        if len(replies) % 1000 == 1:
            megabytes = resident_megabytes(store.store)
            note(f"{BATCH * (len(replies) - 1):,} readings, in {megabytes:.0f} MB")

    store.load(fleet.bodies(), count)
    tenth = (len(replies) - 1) // 10
    return [BATCH * tenth / (replies[(n + 1) * tenth] - replies[n * tenth]) for n in range(10)]


def measure(context: Context) -> Findings:
    step = BATCH // SENSORS_IN_A_BATCH
    fleet = Fleet(max(1, context.size(100_000) // step) * step)
    count = SENSORS * len(fleet.times)
    findings = Findings(
        "A year of a thousand sensors",
        f"{SENSORS:,} nodes on SQLite get {count:,} simulated readings of one value, in order of"
        f" time. A batch has {step} readings for each of {SENSORS_IN_A_BATCH} nodes. The store is"
        " then restarted and asked, and is compacted only after that.",
    )
    with ours.running(context) as store:
        rates = _load(store, fleet)
        peak = resident_megabytes(store.store, "VmHWM")
        store.store.stop()
        began = time.perf_counter()
        store.store.start()
        start = time.perf_counter() - began
        store.expect_items(count)
        year, loaded = fleet.time_year(store), store.bytes_on_disk() / count
        began = time.perf_counter()
        store.compact()
        compacting = time.perf_counter() - began
        year_compacted, compacted = fleet.time_year(store), store.bytes_on_disk() / count

    findings.table("", "", "measured").extend(
        [
            ["readings loaded/s, median tenth", statistics.median(rates)],
            ["readings loaded/s, slowest tenth", min(rates)],
            ["peak memory while loading, MB", peak],
            ["start, s", start],
            [f"one sensor's year in {POINTS} points, ms", year],
            ["bytes a reading", loaded],
            ["compact, s", compacting],
            ["the year after compact, ms", year_compacted],
            ["bytes a reading after compact", compacted],
        ]
    )
    tenths = list(range(1, 11))
    findings.panels.append(Panel("Loading", "tenth", "readings/s", tenths, {"ctxstore": rates}))
    what = f"{count:,} readings"
    steadiness = statistics.median(rates[-3:]) / statistics.median(rates[:3])
    findings.at_least(f"{what}: load rate at the end over that at the start", steadiness, 0.8)
    findings.at_most(f"{what}: peak memory, MB", peak, 500)
    findings.at_most(f"{what}: start, s", start, 2)
    findings.at_most(f"{what}: one sensor's year, ms", year, 100)
    return findings
