"""Publishes the simulated sensors' readings over the HTTP API."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime

import httpx

from .sensors import Sensor


def check(response: httpx.Response) -> None:
    if response.is_error:
        raise RuntimeError(f"{response.request.url.path}: {response.status_code} {response.text}")


def _publish(http: httpx.Client, sensor: Sensor, moment: float) -> None:
    reading = sensor.read(moment)
    parameters = {f"attr.{key}": value for key, value in reading.attributes.items()}
    parameters |= {f"location.{key}": str(value) for key, value in reading.location.items()}
    parameters["time"] = datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")
    response = http.post(
        f"/api/v1/items/{sensor.node}",
        params=parameters,
        content=reading.content,
        headers={"Content-Type": sensor.content_type},
    )
    check(response)


def create_with_history(http: httpx.Client, sensor: Sensor) -> None:
    node = {"content_type": sensor.content_type, "title": sensor.title}
    check(http.put(f"/api/v1/nodes/{sensor.node}", json=node))
    now = time.time()
    for age in sensor.history:
        _publish(http, sensor, now - age)


def publish_forever(http: httpx.Client, sensors: Sequence[Sensor]) -> None:
    due = dict.fromkeys(sensors, 0.0)
    while True:
        sensor = min(due, key=due.__getitem__)
        time.sleep(max(0, due[sensor] - time.monotonic()))
        due[sensor] = time.monotonic() + sensor.interval
        try:
            _publish(http, sensor, time.time())
        except RuntimeError as refusal:
            # Whoever explores the demo may reconfigure a node so that it refuses readings.
            print(refusal, flush=True)
