"""Starts the demo's servers and sensors, says how to connect, and stops them all on Ctrl-C."""

import signal
import sys

import httpx

from tests.harness import PASSWORD, Prosody, Store, executable
from tests.harness.mqtt import Mosquitto
from tests.harness.process import is_free

from .applications import create_private_ward, declare_processors, running_applications
from .dashboard import create_dashboard
from .house import HOUSE, ROOMS
from .mqtt_plug import running_plug
from .publisher import Publisher, create_collections
from .sensors import SENSORS

USUAL_HTTP_PORT = 8060
#: The admin who declares the MQTT processor.
OPERATOR = "admin@localhost"
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def instructions(prosody: Prosody, store: Store, accounts: list[str]) -> str:
    link = store.sign_in_link(accounts[0])
    curl = 'curl -H "Authorization: Bearer $CTXSTORE_TOKEN"'
    return f"""
ctxstore is running with simulated sensors. Ctrl-C stops it and discards its data.
A route and a geofence watch `home`. Security monitoring runs in `office`, a smart bed in `ward`.
A plug in `home/zigbee2mqtt` reports through a private MQTT broker.
The ward is private: {accounts[0]} owns it, and {accounts[1]} sees none of it until let in.
Within a minute the freezer warms up, and an alert writes to {accounts[0]}.

In a browser (the link signs you in once; after that, use an account below):
  {link}

In another terminal:
  export CTXSTORE_URL={store.url} CTXSTORE_TOKEN={store.token(accounts[0])}
  {curl} -d 21.5 $CTXSTORE_URL/api/v1/items/home/office/temperature
  {curl} -N $CTXSTORE_URL/api/v1/events/home
  {executable()} nodes
  {executable()} alert list
  {executable()} access who ward

In an XMPP client (allow a connection without TLS):
  server    {prosody.client_address}
  accounts  {" and ".join(accounts)}, with the password "{PASSWORD}"
  service   {store.domain}

The store's log is {store.log_path}
"""


def keep_offline_messages(configuration: str) -> str:
    """So that the alert waits for whoever signs in later."""
    return configuration.replace('"offline", ', "")


def run() -> None:
    with Prosody(slots=1, edit=keep_offline_messages) as prosody, Mosquitto() as broker:
        accounts = [prosody.register(name) for name in ("alice", "bob")]
        port = USUAL_HTTP_PORT if is_free(USUAL_HTTP_PORT) else None
        password_sign_in = ["--xmpp-client-server", prosody.client_address]
        mqtt = ["--mqtt", broker.url, "--admin", OPERATOR]
        with Store(prosody, port=port, flags=password_sign_in + mqtt) as store:
            http = store.http(accounts[0])
            print("Publishing a month of simulated history...", flush=True)
            try:
                publisher, sensors = Publisher(http), (*HOUSE, *SENSORS)
                create_collections(http, ROOMS)
                for sensor in sensors:
                    publisher.create_with_history(sensor)
                create_dashboard(http)
                declare_processors(http)
                create_private_ward(http)
                with (
                    running_applications(store.url, store.token(accounts[0])),
                    running_plug(store.http(OPERATOR), broker),
                ):
                    print(instructions(prosody, store, accounts), flush=True)
                    publisher.publish_forever(sensors)
            except httpx.TransportError as error:
                sys.exit(f"error: the store stopped answering ({error}):\n{store.log[-2000:]}")


def interrupt_once(*_: object) -> None:
    # A second Ctrl-C must not cut the clean-up short.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


if __name__ == "__main__":
    for stop_signal in STOP_SIGNALS:
        signal.signal(stop_signal, interrupt_once)
    try:
        run()
    except KeyboardInterrupt:
        print("\nStopped.")
    except RuntimeError as failure:
        sys.exit(f"error: {failure}")
