"""MQTT brokers on loopback, and a client that stands for a device."""

import queue
import shutil
import subprocess
from collections.abc import Mapping
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from .process import LOOPBACK, TIMEOUT, Daemon, free_port, is_listening, wait_until
from .servers import Ejabberd


class Mosquitto(Daemon):
    """With its default limits. `settings` are further lines, and `users` have passwords."""

    def __init__(self, settings: str = "", users: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self.port = free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        # As root it would change to a user who cannot read its folder.
        lines = [f"listener {self.port} {LOOPBACK}", "user root", "set_tcp_nodelay true", settings]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
        lines.append(f"password_file {passwords}" if users else "allow_anonymous true")
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def command(self) -> list[str]:
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        return [program, "-c", str(self.folder / "mosquitto.conf")]

    def is_ready(self) -> bool:
        return is_listening(self.port)


class EjabberdBroker(Ejabberd):
    """ejabberd with `mod_mqtt`. Its accounts are the broker's users."""

    def __init__(self) -> None:
        super().__init__(slots=1)
        self.port = free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"

    def configuration(self) -> str:
        listener = f"  - port: {self.port}\n    ip: {LOOPBACK}\n    module: mod_mqtt\n"
        modules = "\nmodules:\n"
        return super().configuration().replace(modules, f"\n{listener}modules:\n  mod_mqtt: {{}}\n")

    def is_ready(self) -> bool:
        return self.log[self._log_start :].count("Start accepting TCP connections") >= 3


class Device:
    """A connected client. `login` is a user's name and password."""

    def __init__(self, port: int, login: tuple[str, str] | None = None) -> None:
        self._received: queue.Queue[MQTTMessage] = queue.Queue()
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _client, _data, message: self._received.put(message)
        if login:
            self._client.username_pw_set(*login)
        self._client.connect(LOOPBACK, port)
        self._client.loop_start()
        wait_until(self._client.is_connected, "the broker to accept the device")

    def publish(self, topic: str, payload: str | bytes, qos: int = 1, retain: bool = False) -> None:
        """Returns once the broker has it."""
        self._client.publish(topic, payload, qos, retain).wait_for_publish(TIMEOUT)

    def subscribe(self, topic: str) -> None:
        answers: queue.Queue[Any] = queue.Queue()
        self._client.on_subscribe = lambda *answer: answers.put(answer)
        self._client.subscribe(topic, 1)
        answers.get(timeout=TIMEOUT)

    def next(self) -> tuple[str, bytes]:
        message = self._received.get(timeout=TIMEOUT)
        return message.topic, bytes(message.payload)

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()
