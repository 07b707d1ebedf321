"""The two workloads on which stores are compared, and the answers that they must give."""

import math
import random
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

HOUR = 3600
DAY = 24 * HOUR
#: 2024-01-01, a Monday, in seconds since 1970.
START = 1_704_067_200
ROOMS = 50
METER_INTERVAL = 10

Values = dict[str, float]


class Reading(NamedTuple):
    sensor: str
    time: int
    values: Values


class Threshold(NamedTuple):
    """Holds for the readings whose value `name` is at least `least`."""

    name: str
    least: float

    def holds(self, values: Values) -> bool:
        return values.get(self.name, -math.inf) >= self.least


@dataclass(frozen=True)
class Log:
    """What one sensor recorded, in order of time."""

    #: Where it is from, as a report should say it.
    origin: str
    names: list[str]
    times: list[int]
    rows: list[Values]

    @property
    def averaged(self) -> str:
        """The value whose means are asked for."""
        return next((name for name in self.names if "temp" in name.lower()), self.names[0])

    def threshold(self) -> Threshold | None:
        """A condition on the last of the other values, which up to half of the rows meet."""
        others = [name for name in self.names if name != self.averaged]
        if not others:
            return None
        values = [row[others[-1]] for row in self.rows if others[-1] in row]
        middle = statistics.median(values)
        return Threshold(others[-1], min((v for v in values if v > middle), default=middle))


@dataclass(frozen=True)
class Workload:
    title: str
    readings: list[Reading]
    averaged: str
    threshold: Threshold | None = None

    @property
    def span(self) -> tuple[int, int]:
        """The start of the first hour and the end of the last."""
        first, last = self.readings[0].time, self.readings[-1].time
        return first // HOUR * HOUR, (last // HOUR + 1) * HOUR

    def hourly_means(self, where: Threshold | None = None) -> dict[int, float]:
        hours = defaultdict(list)
        for _, time, values in self.readings:
            if self.averaged in values and (where is None or where.holds(values)):
                hours[time // HOUR * HOUR].append(values[self.averaged])
        return {hour: statistics.fmean(values) for hour, values in hours.items()}


def plain(number: float, decimals: int) -> float:
    """Rounds, and gives a whole number the type that is written without a point."""
    rounded = round(number, decimals)
    return int(rounded) if rounded == int(rounded) else rounded


def _office_minutes() -> Iterator[Values]:
    chance = random.Random(1)
    temperature, humidity, co2, occupied = 20.5, 27.0, 440.0, False
    minute = 0
    while True:
        hour, weekday = minute / 60 % 24, minute // 1440 % 7
        if weekday > 4 or not 8 <= hour < 18:
            occupied = False
        elif chance.random() < (0.01 if occupied else 0.05):
            occupied = not occupied
        sun = max(0.0, math.sin((hour - 7) / 11 * math.pi)) if 7 < hour < 18 else 0
        temperature += (20 + 1.5 * sun + 2 * occupied - temperature) / 150 + chance.gauss(0, 0.01)
        humidity += (26 + 6 * occupied - humidity) / 600 + chance.gauss(0, 0.04)
        co2 += (440 + 800 * occupied - co2) / 90
        light = 120 * sun + 420 * occupied
        yield {
            "temperature": plain(temperature, 2),
            "humidity": plain(humidity, 2),
            "light": plain(light * chance.gauss(1, 0.01), 1),
            "co2": plain(co2 + chance.gauss(0, 3), 1),
            "occupancy": int(occupied),
        }
        minute += 1


def simulated_office(minutes: int) -> Log:
    """An office with working hours, daylight and noisy sensors, once a minute."""
    times = list(range(START, START + 60 * minutes, 60))
    rows = [row for _, row in zip(times, _office_minutes(), strict=False)]
    return Log("a simulated office", list(rows[0]), times, rows)


def rooms(log: Log) -> Workload:
    """Each room replays the log from a row of its own, with its own clock and calibration."""
    averaged, count = log.averaged, len(log.rows)
    readings = []
    for room in range(ROOMS):
        name, first = f"room{room}", room * count // ROOMS
        for time, row in zip(log.times, log.rows[first:] + log.rows[:first], strict=True):
            if averaged in row:
                row = row | {averaged: plain(row[averaged] + room / 100, 2)}
            readings.append(Reading(name, time + room, row))
    readings.sort(key=lambda reading: reading.time)
    return Workload(f"{ROOMS} rooms", readings, averaged, log.threshold())


def meter(log: Log) -> Workload:
    """One sensor repeats one value of the log, for as many readings as the rooms have."""
    name = log.averaged
    rows: Sequence[Values] = [{name: row[name]} for row in log.rows if name in row]
    readings = [
        Reading("meter", START + METER_INTERVAL * n, rows[n % len(rows)])
        for n in range(ROOMS * len(log.rows))
    ]
    return Workload("one meter", readings, name)
