"""A simulated house with a month of history, and with the faults that real sensors have."""

import functools
import json
import math
import random
import time as clock
from collections.abc import Callable, Iterator
from dataclasses import replace

from .sensors import DAY, HOUR, MINUTE, MONTH, Reading, Sensor, thermometer, wave

STARTED = clock.time()
Read = Callable[[float], Reading | None]

ROOMS = {
    "home": "Home (simulated)",
    "home/bathroom": "Bathroom",
    "home/bedroom": "Bedroom",
    "home/bicycle": "Bicycle",
    "home/cellar": "Cellar",
    "home/energy": "Energy and water",
    "home/garden": "Garden",
    "home/hall": "Hall",
    "home/kitchen": "Kitchen",
    "home/living-room": "Living room",
    "home/study": "Study",
}


def _hour(time: float) -> float:
    local = clock.localtime(time)
    return local.tm_hour + local.tm_min / 60


def _chance(name: str, time: float, slot: float) -> float:
    """A random number that stays the same throughout a slot of time."""
    return random.Random(f"{name} {time // slot}").random()


def _in_use(name: str, share: float, slot: float) -> Callable[[float], bool]:
    """True in about this share of the slots of the waking hours."""
    return lambda time: 7 <= _hour(time) < 23 and _chance(name, time, slot) < share


def _zigbee(time: float, **values: object) -> Reading:
    """Keys in the order of the alphabet, as Zigbee2MQTT sends them: the battery comes first."""
    battery = max(5, round(80 - (time - STARTED) / DAY / 3))
    own = {"battery": battery, "linkquality": random.randint(60, 140), "voltage": 2900 + battery}
    return Reading(json.dumps(own | values, sort_keys=True).encode())


def _climate(mean: float, humidity: float) -> Read:
    celsius = thermometer(mean, swing=1.2)

    def read(time: float) -> Reading:
        if random.random() < 0.01:
            return Reading(json.dumps({"linkquality": random.randint(20, 60)}).encode())
        damp = humidity + 5 * wave(time, 4.3 * DAY) - 3 * wave(time, DAY) + random.gauss(0, 0.3)
        return _zigbee(time, temperature=celsius(time), humidity=round(damp, 2))

    return read


def _number(unit: str, value: Callable[[float], float], decimals: int = 0) -> Read:
    return lambda time: Reading(f"{value(time):.{decimals}f}".encode(), {"unit": unit})


def _words(yes: str, no: str, holds: Callable[[float], bool]) -> Read:
    return lambda time: Reading((yes if holds(time) else no).encode())


def _flag(field: str, holds: Callable[[float], bool]) -> Read:
    return lambda time: _zigbee(time, **{field: holds(time)})


def _failing(read: Read, began: float, ended: float, says: Reading | None = None) -> Read:
    """Fails between two ages at the demo's start: silently, or by saying so."""
    return lambda time: says if STARTED - began < time < STARTED - ended else read(time)


def _total(start: float, per_hour: Callable[[float], float]) -> Callable[[float], float]:
    """A meter's reading. The rate is taken once in five minutes, so the reading never falls."""
    step, origin = 5 * MINUTE, STARTED - MONTH - HOUR
    totals = [start]

    def total(time: float) -> float:
        index, part = divmod((time - origin) / step, 1)
        while len(totals) <= index + 1:
            totals.append(totals[-1] + per_hour(origin + len(totals) * step) * step / HOUR)
        before, after = totals[int(index) : int(index) + 2]
        return before + part * (after - before)

    return total


def _sun(time: float) -> float:
    clear = 0.25 + 0.75 * _chance("clouds", time, DAY)
    return clear * max(0, math.sin((_hour(time) - 7) / 11 * math.pi))


def _house_watts(time: float) -> float:
    evening = math.exp(-(((_hour(time) - 19) / 2.5) ** 2))
    busy = _chance("guests", time, DAY)
    return 160 + 900 * busy * evening + 1700 * _in_use("oven", 0.05, 30 * MINUTE)(time)


def _plug(watts: Callable[[float], float]) -> Read:
    energy = _total(40, lambda time: watts(time) / 1000)

    def read(time: float) -> Reading:
        values = {"energy": round(energy(time), 2), "power": round(watts(time)), "state": "ON"}
        return Reading(json.dumps(values | {"voltage": random.randint(228, 233)}).encode())

    return read


def _co2(name: str) -> Read:
    def ppm(time: float) -> float:
        present = _in_use(name, 0.5, 2 * HOUR)
        return (
            430 + sum(70 * present(time - n * 15 * MINUTE) for n in range(8)) + random.gauss(0, 6)
        )

    return _number("ppm", ppm)


def _heating(time: float) -> Reading:
    mode = "off" if not 6 <= _hour(time) < 22 else "heat" if wave(time, 3 * HOUR) > 0 else "eco"
    return Reading(mode.encode())


def _sensor(node: str, title: str, read: Read, every: int = 15 * MINUTE) -> Sensor:
    first = read(STARTED - MONTH)
    media = "application/json" if first and first.content.startswith(b"{") else "text/plain"
    return Sensor(f"home/{node}", title, media, read, interval=60, history=range(MONTH, 0, -every))


def _state(node: str, title: str, read: Read, every: int = 5 * MINUTE) -> Sensor:
    """Reports only its changes."""
    return replace(_sensor(node, title, read, every), on_change=True)


def _sensors() -> Iterator[Sensor]:
    forever = -math.inf
    for room, mean, humidity in [
        ("bathroom", 22.5, 62),
        ("bedroom", 18.5, 50),
        ("cellar", 13, 70),
        ("hall", 19.5, 46),
        ("living-room", 21.5, 45),
        ("study", 20.5, 43),
    ]:
        read = _climate(mean, humidity)
        if room == "bedroom":
            read = _failing(read, 12 * DAY, 9 * DAY)
        if room == "cellar":
            read = _failing(read, 2 * DAY, forever)
        yield _sensor(f"{room}/climate", f"{ROOMS[f'home/{room}']} climate", read)
    for room in ("bathroom", "bedroom", "kitchen", "study"):
        opened = _in_use(room, 0.03, 15 * MINUTE)
        shut = _flag("contact", functools.partial(lambda is_open, time: not is_open(time), opened))
        yield _state(f"{room}/window", f"{room.title()} window", shut)
    for room in ("living-room", "study"):
        name = ROOMS[f"home/{room}"]
        yield _sensor(f"{room}/co2", f"{name} CO₂", _co2(room))
        occupied = _flag("occupancy", _in_use(room, 0.5, 2 * HOUR))
        yield _state(f"{room}/presence", f"{name} presence", occupied)
    for room in ("bathroom", "cellar"):
        yield _state(f"{room}/leak", f"{room.title()} leak", _flag("water_leak", lambda _: False))

    door = _words("open", "closed", _in_use("door", 0.012, 2 * MINUTE))
    yield _state("hall/door", "Front door", door, 2 * MINUTE)
    yield _state("garden/gate", "Garden gate", _words("1", "0", _in_use("gate", 0.01, 5 * MINUTE)))
    lamp = _words("on", "off", lambda time: 17 + _chance("lamp", time, DAY) < _hour(time) < 23)
    yield _state("living-room/lamp", "Floor lamp", lamp)
    yield _state("cellar/heating", "Heating mode", _heating)

    washing = _in_use("washing", 0.05, 2 * HOUR)
    yield _sensor("cellar/washer", "Washing machine", _plug(lambda time: 1 + 900 * washing(time)))
    cooling = _plug(lambda time: 2 + 70 * (wave(time, 2.5 * HOUR) > 0.3))
    yield _sensor("kitchen/fridge", "Fridge", cooling)
    watts = _number("W", lambda time: _house_watts(time) * random.gauss(1, 0.04))
    yield _sensor("energy/power", "Power drawn", watts, 5 * MINUTE)
    yield _sensor("energy/solar", "Solar power", _number("W", lambda time: 2400 * _sun(time)))
    drawn = _total(18_240, lambda time: _house_watts(time) / 1000)
    yield _sensor("energy/electricity", "Electricity meter", _number("kWh", drawn, 2))
    tap = _in_use("tap", 0.1, 5 * MINUTE)
    water = _number("m3", _total(612, lambda time: 0.2 * tap(time)), 3)
    yield _sensor("energy/water", "Water meter", water, 30 * MINUTE)

    pressure = _number("hPa", lambda t: 1012 + 9 * wave(t, 6 * DAY) + 4 * wave(t, 2.3 * DAY), 1)
    unavailable = Reading(b"unavailable")
    yield _sensor(
        "garden/pressure", "Air pressure", _failing(pressure, 4 * DAY, 3.5 * DAY, unavailable)
    )
    soil = _number("%", lambda time: 55 - 6 * (time % (5 * DAY)) / DAY)
    yield _sensor("garden/soil", "Soil moisture", _failing(soil, 5 * HOUR, forever, unavailable))
    yield _sensor("garden/light", "Daylight", _number("lx", lambda time: 30_000 * _sun(time)))


HOUSE = tuple(_sensors())
