"""A simulated smart plug that speaks MQTT, in the shape that Zigbee2MQTT gives its devices."""

import json
import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import httpx

from tests.harness.mqtt import Device, Mosquitto

from .publisher import check

TOPIC = "zigbee2mqtt/fridge-plug"
INTERVAL = 5


def _report(device: Device, stopping: threading.Event) -> None:
    device.publish(f"{TOPIC}/availability", "online", retain=True)
    energy = 412.0
    while True:
        # The compressor runs for about a third of every two minutes.
        power = 78.5 if math.sin(time.time() / 20) > 0.5 else 1.2
        energy += power * INTERVAL / 3_600_000
        reading = {"power": power, "energy": round(energy, 4), "state": "ON", "linkquality": 132}
        device.publish(TOPIC, json.dumps(reading), retain=True)
        if stopping.wait(INTERVAL):
            return


@contextmanager
def running_plug(admin: httpx.Client, broker: Mosquitto) -> Iterator[None]:
    """Its readings arrive in `home/zigbee2mqtt/fridge-plug`."""
    definition = {"kind": "mqtt", "topic": "zigbee2mqtt/#", "to": "home"}
    check(admin.put("/api/v1/processors/zigbee", json=definition))
    stopping = threading.Event()
    with closing(Device(broker.port)) as device:
        reporting = threading.Thread(target=_report, args=(device, stopping), daemon=True)
        reporting.start()
        try:
            yield
        finally:
            stopping.set()
            reporting.join(INTERVAL)
