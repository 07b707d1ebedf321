"""Publishes the simulated sensors' readings over the HTTP API."""

import base64
import itertools
import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime

import httpx

from .sensors import Sensor

BATCH = 5000
#: What a device says about itself changes all the time, and is no change of its state.
DIAGNOSTICS = ("battery", "linkquality", "voltage")


def check(response: httpx.Response) -> None:
    if response.is_error:
        raise RuntimeError(f"{response.request.url.path}: {response.status_code} {response.text}")


def create_collections(http: httpx.Client, titles: Mapping[str, str]) -> None:
    for name, title in titles.items():
        check(http.put(f"/api/v1/nodes/{name}", json={"kind": "collection", "title": title}))


def _state_in(content: bytes) -> object:
    if not content.startswith(b"{"):
        return content
    return {key: value for key, value in json.loads(content).items() if key not in DIAGNOSTICS}


class Publisher:
    def __init__(self, http: httpx.Client) -> None:
        self._http = http
        self._states: dict[str, object] = {}

    def create_with_history(self, sensor: Sensor) -> None:
        node = {"content_type": sensor.content_type, "title": sensor.title}
        check(self._http.put(f"/api/v1/nodes/{sensor.node}", json=node))
        now = time.time()
        self._publish(sensor, (now - age for age in sensor.history))

    def publish_forever(self, sensors: Sequence[Sensor]) -> None:
        due = dict.fromkeys(sensors, 0.0)
        while True:
            sensor = min(due, key=due.__getitem__)
            time.sleep(max(0, due[sensor] - time.monotonic()))
            due[sensor] = time.monotonic() + sensor.interval
            try:
                self._publish(sensor, [time.time()])
            except RuntimeError as refusal:
                # Whoever explores the demo may reconfigure a node so that it refuses readings.
                print(refusal, flush=True)

    def _publish(self, sensor: Sensor, moments: Iterable[float]) -> None:
        lines = self._lines(sensor, moments)
        while body := "\n".join(itertools.islice(lines, BATCH)):
            headers = {"Content-Type": "application/x-ndjson"}
            check(self._http.post(f"/api/v1/batch/{sensor.node}", content=body, headers=headers))

    def _lines(self, sensor: Sensor, moments: Iterable[float]) -> Iterator[str]:
        for moment in moments:
            reading = sensor.read(moment)
            if reading is None:
                continue
            if sensor.on_change:
                state = _state_in(reading.content)
                if self._states.get(sensor.node) == state:
                    continue
                self._states[sensor.node] = state
            line = {
                "time": datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds"),
                "content_type": sensor.content_type,
                "content_base64": base64.b64encode(reading.content).decode(),
                "attributes": reading.attributes,
            }
            yield json.dumps(line | ({"location": reading.location} if reading.location else {}))
