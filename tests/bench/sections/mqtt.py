"""How fast the store takes messages from a broker, beside the broker's own plainest client."""

import json
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from tests.harness import Store, wait_until
from tests.harness.mqtt import Device, Mosquitto
from tests.harness.process import LOOPBACK, TIMEOUT

from ..context import Context, note
from ..results import Findings

MESSAGES = 10_000
DEVICES = 5
#: Without it, the broker would drop what a slower subscriber has not taken yet.
NO_QUEUE_LIMIT = "max_queued_messages 0"


def client(program: str, broker: Mosquitto, topic: str) -> list[str]:
    return [program, "-h", LOOPBACK, "-p", str(broker.port), "-q", "1", "--nodelay", "-t", topic]


def rate(broker: Mosquitto, top: str, lines: Path, received: Callable[[], int]) -> float:
    """Messages a second, from starting the devices until the subscriber has them all."""
    before, count = received(), DEVICES * len(lines.read_text().splitlines())
    started, devices = time.perf_counter(), []
    for number in range(DEVICES):
        with lines.open() as readings:
            command = [*client("mosquitto_pub", broker, f"{top}/device{number}"), "-l"]
            devices.append(subprocess.Popen(command, stdin=readings))
    deadline = started + TIMEOUT
    while received() < before + count:
        if time.perf_counter() > deadline:
            raise TimeoutError(f"only {received() - before} of {count} messages arrived")
        time.sleep(0.02)
    seconds = time.perf_counter() - started
    if any(device.wait(TIMEOUT) for device in devices) or received() != before + count:
        raise RuntimeError("a device failed, or a message arrived twice")
    return count / seconds


def measure(context: Context) -> Findings:
    findings = Findings(
        "From an MQTT broker",
        f"{DEVICES} `mosquitto_pub` each send {MESSAGES:,} simulated JSON readings at QoS 1 to"
        " Mosquitto, whose queue limit is lifted. `mosquitto_sub` writes them to a file, and the"
        " store syncs them to SQLite before it acknowledges. The two take turns.",
    )
    with Mosquitto(NO_QUEUE_LIMIT) as broker:
        lines, heard = broker.folder / "readings", broker.folder / "heard"
        # All are equally long, so the size of a file counts them.
        readings = [
            {"temp": 20.05 + n % 90 / 10, "battery": 90} for n in range(context.size(MESSAGES))
        ]
        lines.write_text(
            "".join(f"{json.dumps(each | {'temp': round(each['temp'], 2)})}\n" for each in readings)
        )
        line_bytes = lines.stat().st_size // len(readings)
        flags = ["--mqtt", broker.url, "--admin", "admin@localhost"]
        with (
            Store(flags=flags) as store,
            heard.open("w") as output,
            subprocess.Popen(client("mosquitto_sub", broker, "peer/#"), stdout=output) as peer,
        ):
            try:
                admin = store.http("admin")
                definition = {"kind": "mqtt", "topic": "ours/#", "to": "home"}
                admin.put("/api/v1/processors/in", json=definition).raise_for_status()
                subscribers: dict[str, Callable[[], int]] = {
                    "peer": lambda: heard.stat().st_size // line_bytes,
                    "ours": lambda: admin.get("/api/v1/processors/in").json()["stats"]["published"],
                }
                device = Device(broker.port)
                for top, received in subscribers.items():
                    device.publish(f"{top}/ready", "x" * (line_bytes - 1), retain=True)
                    wait_until(received, "the subscription")
                device.close()
                rounds = [
                    [rate(broker, top, lines, received) for top, received in subscribers.items()]
                    for _ in range(context.repeats)
                ]
            finally:
                peer.kill()
    theirs, ours = (median(rates) for rates in zip(*rounds, strict=True))
    note(f"mosquitto_sub {theirs:.0f}, ctxstore {ours:.0f}")
    findings.table("", "subscriber", "messages/s").extend(
        [["mosquitto_sub", theirs], ["ctxstore", ours]]
    )
    findings.at_least("MQTT messages, over mosquitto_sub's", ours / theirs, 0.8)
    return findings
