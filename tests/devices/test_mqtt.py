"""The store as a client of Mosquitto and of ejabberd. All payloads are simulated."""

import contextlib
import json
import threading

import pytest

from tests.cli.shell import FAILED, USAGE, Shell
from tests.conftest import ADMIN_FLAGS
from tests.harness import PASSWORD, Store, wait_until
from tests.harness.mqtt import Device, EjabberdBroker, Mosquitto
from tests.http.api import JPEG, Api, refused


class Bench:
    """A store and a device on one broker."""

    def __init__(self, store, device):
        self.store, self.device, self.api = store, device, Api.of(store, "admin")

    def receive(self, name, topic=None, **more):
        """Declares a processor into the collection `name`, and waits until it has subscribed."""
        topic = topic or f"{name}/#"
        self.api.put(f"processors/{name}", {"kind": "mqtt", "topic": topic, "to": name} | more)
        self.device.publish(f"{name}/ready", "1", retain=True)
        wait_until(lambda: self.contents(f"{name}/{name}/ready"), "the subscription")

    def contents(self, node):
        reply = self.api.reply("GET", f"items/{node}", order="asc", limit=1000)
        return [item.get("content") for item in reply.json().get("items", [])]

    def settle(self, name):
        """Waits until all that the device has sent is stored."""
        count = len(self.contents(f"{name}/{name}/mark"))
        self.device.publish(f"{name}/mark", "1")
        wait_until(lambda: len(self.contents(f"{name}/{name}/mark")) > count, "the last message")

    def processor(self, name):
        return self.api.get(f"processors/{name}")


@contextlib.contextmanager
def attached(broker, login=None, database=None):
    flags = [*ADMIN_FLAGS, "--mqtt", broker.url, *(["--mqtt-user", login[0]] if login else [])]
    env = {"CTXSTORE_MQTT_PASSWORD": login[1]} if login else {}
    with Store(None, database, flags=flags, env=env) as store:
        with contextlib.closing(Device(broker.port, login)) as device:
            yield Bench(store, device)
        print(store.log[-4000:])


@pytest.fixture(scope="module")
def mosquitto():
    with Mosquitto() as broker:
        yield broker


@pytest.fixture(scope="module")
def bench(mosquitto):
    with attached(mosquitto) as bench:
        yield bench


@pytest.fixture(scope="module", params=["mosquitto", "ejabberd"])
def either(request, bench):
    if request.param == "mosquitto":
        yield bench
        return
    with EjabberdBroker() as broker, attached(broker, (broker.register("hub"), PASSWORD)) as other:
        yield other


def test_what_devices_send_is_stored_and_searchable(either, node):
    either.receive(node)
    top, send = f"{node}/{node}", either.device.publish
    send(f"{node}/lamp/availability", "online")
    send(f"{node}/lamp", '{"state":"ON","power":4.5}')
    send(f"{node}/lamp/set", '{"state":"OFF"}')
    send(f"{node}/plug", "Offline")
    send(f"{node}/plug", '{"Power":42,"Probe":nan}')
    send(f"{node}/plug", "Online")
    send(f"{node}/plug", "")
    send(f"{node}/camera", JPEG * 3)
    send(f"{node}/camera", "offline")
    send(f"{node}/lamp-attr", "1")
    either.settle(node)

    assert either.contents(f"{top}/lamp") == [{"state": "ON", "power": 4.5}]
    assert either.contents(f"{top}/lamp/availability") == ["online"]
    assert either.contents(f"{top}/lamp/set") == []
    assert either.contents(f"{top}/plug") == ["Offline", {"Power": 42, "Probe": None}, "Online"]
    assert len(either.api.items(node, where="Power = 42 or power = 4.5")) == 2
    assert either.api.content(f"{top}/camera").content == JPEG * 3
    assert either.contents(f"{top}/lamp%2Dattr") == ["1"]
    shown = either.processor(node)
    assert (shown["state"], shown["stats"]["skipped"]) == ("running", 1)
    assert f"{node}/camera" in shown["stats"]["last_problem"]


def test_kill_9_loses_and_doubles_nothing(either, node):
    either.receive(node)
    leaf, send = f"{node}/{node}/count", either.device.publish
    send(f"{node}/door", "closed", retain=True)
    send(f"{node}/door", "a will, not retained")
    sending = threading.Thread(target=lambda: [send(f"{node}/count", str(n)) for n in range(300)])
    sending.start()
    for count in (20, 100):
        wait_until(lambda count=count: len(either.contents(leaf)) >= count, "some messages")
        either.store.restart()
    sending.join()
    either.store.kill()
    send(f"{node}/count", "300")
    either.store.start()
    either.settle(node)
    # A crash may take the last acknowledgements with it, and those messages come again.
    assert either.contents(leaf) == [str(n) for n in range(301)]
    assert either.contents(f"{node}/{node}/door") == ["closed", "a will, not retained"]
    assert either.contents(f"{node}/{node}/ready") == ["1"]


def test_a_retained_value_tells_what_was_missed_at_qos_0(bench, node):
    bench.receive(node)
    for state in ("closed", "open"):
        bench.device.publish(f"{node}/door", state, qos=0, retain=True)
    bench.settle(node)
    bench.store.kill()
    bench.device.publish(f"{node}/door", "closed", qos=0, retain=True)
    bench.device.publish(f"{node}/other", "1")
    bench.store.start()
    wait_until(lambda: bench.contents(f"{node}/{node}/door") == ["closed", "open", "closed"])


def test_items_go_out_and_do_not_come_back(either, node):
    either.receive(node)
    either.device.subscribe(f"{node}/out/#")
    out = {"kind": "mqtt", "from": node, "topic": f"{node}/out", "where": "value > 5"}
    either.api.put(f"processors/{node}-out", out)
    for value in ("3", "21.5"):
        either.api.publish(f"{node}/a+b", value)
    assert either.device.next() == (f"{node}/out/{node}/a%2Bb", b"21.5")
    either.device.publish(f"{node}/temp", "7")
    assert either.device.next() == (f"{node}/out/{node}/{node}/temp", b"7")
    either.settle(node)
    assert len(either.api.items(node, where="value > 5")) == 2
    wait_until(lambda: either.processor(f"{node}-out")["stats"]["published"] == 2)


def test_settings_of_the_collection_hold(bench, node):
    bench.api.create(
        node, kind="collection", private=True, time_field="Time,tst", timezone="Asia/Kolkata"
    )
    bench.receive(node, **{"except": [f"{node}/noise"]})
    bench.device.publish(f"{node}/lamp/set", '{"Time":"2026-02-03T13:30:00"}')
    bench.device.publish(f"{node}/noise", "1")
    bench.settle(node)
    [item] = bench.api.items(f"{node}/{node}/lamp/set")
    assert item["time"] == "2026-02-03T08:00:00.000000Z"
    assert bench.contents(f"{node}/{node}/noise") == []
    with refused("node_not_found"):
        Api.of(bench.store, "bob").items(f"{node}/{node}/lamp/set")


def test_declaring_is_checked(bench, new_store, node):
    good = {"kind": "mqtt", "topic": "a/#", "to": node}
    with refused("forbidden", "admin"):
        Api.of(bench.store, "bob").put("processors/p", good)
    with refused("invalid", "--mqtt"):
        Api.of(new_store(flags=ADMIN_FLAGS), "admin").put("processors/p", good)
    bench.api.publish(f"{node}-leaf")
    for change, cause in [
        ({"topic": "a#"}, "topic filter"),
        ({"from": node}, "either to"),
        ({"to": f"{node}-leaf"}, "is a leaf"),
        ({"excpet": []}, "no field"),
    ]:
        with refused("invalid", cause):
            bench.api.put("processors/p", good | change)


def test_an_outage_shows_and_holds_back_what_goes_out(node):
    with Mosquitto(users={"hub": "secret"}) as broker, attached(broker, ("hub", "secret")) as bench:
        store, shell = bench.store, Shell(bench.store, "admin")
        shell("create", node, "--collection")
        shell("processor", "put", "out", "--from", node, "--topic", "ctx", "--retain")
        doctor = ["doctor", "--database", store.database, *store.flags]
        assert "accepts the store" in shell(*doctor)
        wrong = shell(*doctor, env={"CTXSTORE_MQTT_PASSWORD": "wrong"}, code=FAILED)
        assert "CTXSTORE_MQTT_PASSWORD" in wrong
        assert "ctxstore_mqtt_link_up 1" in store.http(None).get("/metrics").text

        broker.kill()
        wait_until(lambda: "MQTT link is down" in store.http(None).get("/readyz").text)
        wait_until(lambda: bench.processor("out")["state"] == "failing")
        bench.api.publish(f"{node}/temp", "20")
        broker.start()
        with contextlib.closing(Device(broker.port, ("hub", "secret"))) as device:
            device.subscribe("ctx/#")
            assert device.next() == (f"ctx/{node}/temp", b"20")
        wait_until(lambda: bench.processor("out")["state"] == "running")
        store.wait_ready()


def test_tls_and_settings(new_store, certificate):
    chain, key = certificate("broker")
    with Mosquitto(f"certfile {chain}\nkeyfile {key}") as broker:
        url = broker.url.replace("mqtt:", "mqtts:")
        store = new_store(config=f"[mqtt]\nurl = {json.dumps(url)}\nca = {json.dumps(str(chain))}")
        assert store.http(None).get("/api/v1/server").json()["mqtt"] is True
        shell = Shell(store, None)
        other = ["--mqtt", url, "--mqtt-ca", certificate("other")[0], "--database", store.database]
        assert "--mqtt-ca" in shell("doctor", *other, code=FAILED)
    for url in ("mqtt://hub:hunter2@127.0.0.1", "127.0.0.1:1883", "mqtt://127.0.0.1:x"):
        message = shell.fails(USAGE, "serve", "--mqtt", url)
        assert "--mqtt" in message and "hunter2" not in message


def test_one_instance_runs_it_and_another_takes_over(mosquitto, postgres, node):
    database = postgres.create_database()
    with attached(mosquitto, database=database) as first:
        first.receive(node)
        with attached(mosquitto, database=database) as second:
            first.device.publish(f"{node}/count", "1")
            second.settle(node)
            first.store.kill()
            first.device.publish(f"{node}/count", "2")
            second.settle(node)
            assert second.contents(f"{node}/{node}/count") == ["1", "2"]
