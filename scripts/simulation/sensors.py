"""Simulated sensors. Each reading is a function of time, so history and live data join up."""

import io
import json
import math
import random
import time as clock
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from PIL import Image, ImageDraw

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
MONTH = 30 * DAY

_STARTED = clock.time()

#: The latitude and longitude around which the bicycle rides.
PARK = (43.4668, -80.5310)


@dataclass(frozen=True)
class Reading:
    content: bytes
    attributes: Mapping[str, str] = field(default_factory=dict)
    location: Mapping[str, str | float] = field(default_factory=dict)


@dataclass(frozen=True)
class Sensor:
    node: str
    title: str
    content_type: str
    #: Gives None while the sensor is silent.
    read: Callable[[float], Reading | None]
    #: Seconds between live readings.
    interval: int
    #: The ages, in seconds, of the readings that are published at start.
    history: range
    #: Whether it reports only when its state changes.
    on_change: bool = False


def wave(time: float, period: float) -> float:
    return math.sin(math.tau * time / period)


def _json(**values: object) -> bytes:
    return json.dumps(values).encode()


def thermometer(mean: float, swing: float) -> Callable[[float], float]:
    def celsius(time: float) -> float:
        daily, weather = wave(time - 9 * HOUR, DAY), wave(time + mean * HOUR, 9 * DAY)
        heating = 0.15 * wave(time, 3 * HOUR)
        return round(mean + swing * (daily + 0.7 * weather) + heating + random.gauss(0, 0.05), 2)

    return celsius


def _thermometer(room: str, mean: float, swing: float) -> Callable[[float], Reading]:
    celsius = thermometer(mean, swing)
    return lambda time: Reading(f"{celsius(time):.2f}".encode(), {"room": room, "unit": "Cel"})


def _freezer(time: float) -> Reading:
    """Its door is open for one minute in five, first just after the start."""
    open_for = (time - _STARTED - 10) % (5 * MINUTE)
    warming = 8 * math.sin(math.pi * open_for / MINUTE) if open_for < MINUTE else 0
    return Reading(f"{-19 + warming + random.gauss(0, 0.05):.1f}".encode(), {"unit": "Cel"})


def _someone_in_hall(time: float) -> bool:
    return wave(time, 47) + wave(time, 131) > 0.2


def _motion(time: float) -> Reading:
    return Reading(_json(motion=_someone_in_hall(time)), {"room": "hall"})


def _snapshot(time: float) -> Reading:
    light = 0.8 + 0.2 * wave(time, 2 * HOUR)
    picture = Image.new("RGB", (480, 320), (int(226 * light), int(216 * light), int(196 * light)))
    draw = ImageDraw.Draw(picture)
    draw.rectangle((0, 240, 480, 320), fill="#7a5c3e")
    draw.rectangle((60, 80, 150, 240), fill="#3f5c73", outline="white", width=4)
    draw.rectangle((290, 70, 410, 160), fill="#a8d4f0", outline="white", width=4)
    draw.line((350, 70, 350, 160), fill="white", width=4)
    moving = _someone_in_hall(time)
    if moving:
        x = 240 + 170 * wave(time, 29)
        draw.ellipse((x - 18, 122, x + 18, 158), fill="#2b2b33")
        draw.rounded_rectangle((x - 26, 162, x + 26, 280), radius=18, fill="#2b2b33")
    draw.rectangle((0, 0, 480, 26), fill="black")
    caption = f"SIMULATED  hall  {datetime.fromtimestamp(time):%Y-%m-%d %H:%M:%S}"
    draw.text((8, 7), caption, fill="white")
    jpeg = io.BytesIO()
    picture.save(jpeg, "JPEG", quality=80)
    return Reading(jpeg.getvalue(), {"room": "hall", "reason": "motion" if moving else "timer"})


def _position(time: float) -> Reading:
    angle = math.tau * time / (10 * MINUTE)
    radius = 1 + 0.25 * math.sin(3 * angle)
    lat = round(PARK[0] + 0.004 * radius * math.sin(angle), 6)
    lon = round(PARK[1] + 0.007 * radius * math.cos(angle), 6)
    battery = {"level": round(1 - time % DAY / DAY, 3)}
    return Reading(_json(lat=lat, lon=lon, battery=battery), location={"lat": lat, "lon": lon})


SENSORS = (
    Sensor(
        "home/kitchen/temperature",
        "Kitchen temperature",
        "text/plain",
        _thermometer("kitchen", mean=21.5, swing=1.8),
        interval=2,
        history=range(MONTH, 0, -10 * MINUTE),
    ),
    Sensor(
        "home/garden/temperature",
        "Garden temperature",
        "text/plain",
        _thermometer("garden", mean=12, swing=6),
        interval=5,
        history=range(MONTH, 0, -10 * MINUTE),
    ),
    Sensor(
        "home/kitchen/freezer",
        "Freezer (simulated)",
        "text/plain",
        _freezer,
        interval=2,
        history=range(HOUR, 0, -20),
    ),
    Sensor(
        "home/hall/motion",
        "Hall motion",
        "application/json",
        _motion,
        interval=5,
        history=range(HOUR, 0, -MINUTE),
    ),
    Sensor(
        "home/hall/camera",
        "Hall camera",
        "image/jpeg",
        _snapshot,
        interval=15,
        history=range(2 * HOUR, 0, -5 * MINUTE),
    ),
    Sensor(
        "home/bicycle/position",
        "Bicycle position",
        "application/json",
        _position,
        interval=2,
        history=range(10 * MINUTE, 0, -6),
    ),
)
