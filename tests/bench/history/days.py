"""A year of local days for one meter among many."""

import itertools
import math
import random
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from ..context import Context, note
from ..results import Findings
from . import ours
from .contender import WrongAnswer, batches, expect, median_milliseconds
from .ours import API, JSON, seconds_of, stamp

ZONE = ZoneInfo("Europe/Berlin")
STEP = 300
TIMES = range(seconds_of("2023-01-01T00:00+01:00"), seconds_of("2024-01-01T00:00+01:00"), STEP)
#: Meters take turns at these few simulated years, whose batches are then encoded only once.
YEARS = 2
TRIES = 31
#: The attribute, the figure to check, and `with`.
QUESTIONS = {
    "plain": ("power", "mean", ""),
    "with increase": ("energy", "increase", "increase"),
    "with integral": ("power", "integral", "integral"),
}


class Year:
    """A meter's watts, and its counter of watt-hours, which is reset once."""

    def __init__(self, seed: int) -> None:
        chance = random.Random(seed)
        self.power = [
            round(400 + 300 * math.sin(time * math.tau / 86_400) + chance.expovariate(0.01), 1)
            for time in TIMES
        ]
        self.rises = [0, *(round(watts * STEP / 3600) for watts in self.power[:-1])]
        reset = chance.randrange(len(TIMES) // 4, len(TIMES))
        self.energy = [
            *itertools.accumulate(self.rises[:reset]),
            *itertools.accumulate(self.rises[reset:]),
        ]

    def bodies(self) -> list[bytes]:
        """Its batches, with `NODE` for the meter's name."""
        lines = [
            f'{{"node":"NODE","time":"{stamp(time)}","content_type":"{JSON}",'
            f'"content":{{"power":{power},"energy":{energy}}}}}\n'
            for time, power, energy in zip(TIMES, self.power, self.energy, strict=True)
        ]
        return ["".join(batch).encode() for batch in batches(lines)]

    def days(self) -> dict[int, dict[str, float]]:
        """The right figures, by the start of the day."""
        days = {}
        dates = [datetime.fromtimestamp(time, ZONE).date() for time in TIMES]
        for _, run in itertools.groupby(range(len(TIMES)), dates.__getitem__):
            places = list(run)
            watts = math.fsum(self.power[n] for n in places)
            days[TIMES[places[0]]] = {
                "count": len(places),
                "mean": watts / len(places),
                "increase": sum(self.rises[n] for n in places),
                "integral": watts * STEP / 3600,
            }
        return days


def _bodies(years: list[Year], meters: int) -> Iterator[bytes]:
    """All meters move through the year together, so that their segments lie interleaved."""
    for parts in zip(*(year.bodies() for year in years), strict=True):
        for meter in range(meters):
            yield parts[meter % YEARS].replace(b"NODE", b"site/meter%d" % meter)


def _times(store: ours.Ctxstore, years: list[Year], meters: int) -> dict[str, float]:
    right = [year.days() for year in years]
    asked = random.Random(1).choices(range(meters), k=TRIES)
    query = {"bucket": "day", "timezone": ZONE.key}
    query |= {"since": stamp(TIMES.start), "until": stamp(TIMES.stop)}

    def time(attribute: str, figure: str, extra: str) -> float:
        def check(meter: int, reply: Any) -> None:
            days = right[meter % YEARS]
            expect("days", [seconds_of(each["time"]) for each in reply["buckets"]], list(days))
            for bucket, day in zip(reply["buckets"], days.values(), strict=True):
                if not all(math.isclose(bucket[name], day[name]) for name in ("count", figure)):
                    raise WrongAnswer(f"{figure} of meter {meter}: got {bucket}, not {day}")

        whole = query | {"attribute": attribute, "with": extra}
        with store.link() as link:
            return median_milliseconds(
                asked, lambda meter: link.get(f"{API}/series/site/meter{meter}", **whole), check
            )

    return {what: time(*question) for what, question in QUESTIONS.items()}


def measure(context: Context) -> Findings:
    meters = context.size(95)
    count = meters * len(TIMES)
    findings = Findings(
        "A year of days",
        f"{meters} meters on SQLite get a year of simulated readings each, one every five minutes:"
        f" {count:,} in all. One request asks for a meter's 365 days in {ZONE.key}. Times are"
        " medians of whole HTTP requests for meters chosen at random, and every answer is checked.",
    )
    years = [Year(seed) for seed in range(YEARS)]
    with ours.running(context) as store:
        note(f"loaded {count:,} items at {count / store.load(_bodies(years, meters)):,.0f}/s")
        store.expect_items(count)
        times = _times(store, years, meters)
    rows = findings.table("", "", "ms")
    for what, time in times.items():
        rows.append([what, time])
        findings.at_most(f"A year of days among {count:,} items, {what}, ms", time, 50)
    note(str(rows))
    return findings
