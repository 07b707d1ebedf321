"""The examples, checked from the other side: through the HTTP API."""

import json
import random
import signal

from tests.faults.proxy import Proxy
from tests.harness import wait_until
from tests.sdk_rust.program import settings


def stored(store, account, node):
    reply = store.http(account).get(f"/api/v1/items/{node}", params={"limit": 1000})
    items = reply.json().get("items", [])
    return sorted(items, key=lambda item: item["seq"])


def test_publish_and_watch(service, run, account, node):
    env = settings(service, account)
    (line,) = run(env, "publish", f"{node}/temp", "21.5").finish()
    (item,) = stored(service, account, node)
    assert line == f"{item['id']} is item 1 of {node}/temp"
    assert item["attributes"] == {"value": 21.5}

    for _ in range(2):
        watch = run(env, "watch", node, "printer")
        watch.wait_for_lines(1)
        watch.process.send_signal(signal.SIGINT)
        assert [json.loads(line) for line in watch.finish()] == [item]
        assert "Online" in watch.errors
        service.http(account).post(f"/api/v1/items/{node}/temp", content="22").raise_for_status()
        item = stored(service, account, node)[-1]


def test_camera(service, run, account, node, tmp_path):
    picture = b"\xff\xd8\xff\xe0" + random.Random(1).randbytes(700_000)
    original, copy = tmp_path / "picture.jpg", tmp_path / "copy.jpg"
    original.write_bytes(picture)
    lines = run(settings(service, account), "camera", node, original, copy).finish()
    assert lines == ["saved 700004 bytes, taken because of motion in the hall"]
    assert copy.read_bytes() == picture
    assert service.http(account).get(f"/api/v1/content/{node}/camera").content == picture


def test_on_demand(service, run, account, node):
    sensor, http = run(settings(service, account), "on_demand", node), service.http(account)
    wait_until(lambda: http.get(f"/api/v1/directory/{node}").json().get("participants"))
    assert sensor.lines == []
    (item,) = http.post("/api/v1/fresh", json={"nodes": [node], "timeout": 30}).json()["items"]
    assert sensor.wait_for_lines(1) == [f"read {item['content']:g}"]


def test_the_logger_loses_nothing_in_crashes(service, run, account, node, tmp_path):
    with Proxy(service.server.client_port) as proxy:
        env = settings(service, account, proxy.address)
        proxy.refuse()
        offline = run(env, "logger", node, tmp_path)
        offline.tell(*range(50))
        offline.wait_for_lines(50)
        rival = run(env, "logger", node, tmp_path)
        rival.finish(1)
        assert "open elsewhere" in rival.errors
        offline.kill()

        # This one crashes after the store has an item, and before it hears so.
        proxy.heal()
        unaware = run(env, "logger", node, tmp_path)
        wait_until(lambda: not list(tmp_path.glob("*.item")), "the outbox to empty")
        proxy.swallow_replies()
        unaware.tell(*range(50, 60))
        unaware.wait_for_lines(10)
        wait_until(lambda: len(stored(service, account, node)) > 50)
        unaware.kill()

        proxy.heal()
        last = run(env, "logger", node, tmp_path)
        last.process.stdin.close()
        last.finish()
    items = stored(service, account, node)
    assert [item["content"] for item in items] == [str(number) for number in range(60)]
    assert [f"saved {item['id']}" for item in items] == offline.lines + unaware.lines


def test_the_logger_reports_what_cannot_be_sent(service, run, account, node, tmp_path):
    config = {"content_type": "text/plain", "max_payload_size": 10}
    service.http(account).put(f"/api/v1/nodes/{node}", json=config).raise_for_status()
    (tmp_path / "0000000000000001.item").write_text("<queued")
    for lines in (["before", "far too long for it", "after"], []):
        logger = run(settings(service, account), "logger", node, tmp_path)
        logger.tell(*lines)
        logger.process.stdin.close()
        logger.finish(1)
        assert "damaged" in logger.errors
        assert "at most 10" in logger.errors
    assert [item["content"] for item in stored(service, account, node)] == ["before", "after"]
    assert (tmp_path / "0000000000000003.item").read_text().endswith("\nfar too long for it")


def test_a_sensor_sleeps_again_when_its_consumer_is_killed(service, run, account, node):
    env, http = settings(service, account), service.http(account)
    http.put(f"/api/v1/nodes/{node}", json={"content_type": "text/plain"}).raise_for_status()

    def demand():
        entry = {"nodes": [node], "on_demand": True}
        return http.put("/api/v1/entries/sensor", json=entry).raise_for_status().json()["demand"]

    consumer = run(env, "scenarios", "consume", node)
    wait_until(demand, "demand")
    consumer.kill()
    wait_until(lambda: not demand(), "the demand to end")
