"""InfluxDB's routes, with its own clients. The grammar is tested beside the parser."""

import gzip
import subprocess

import influxdb
import influxdb_client
import pytest
from influxdb.exceptions import InfluxDBClientError
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from tests.harness import TIMEOUT
from tests.harness.process import LOOPBACK

EIGHT = 1770105600
STAMP = "2026-02-03T08:00:00.000000Z"


def write(api, database, lines, headers=None, **query):
    return api.client.post(
        "/write",
        params={"db": database, "precision": "s"} | query,
        content=lines,
        headers={"Authorization": f"Token {api.token}"} | (headers or {}),
    )


def contents(api, node):
    return [item["content"] for item in api.items(node, order="oldest")]


def test_the_python_client_for_version_1(api, node, shared_store):
    client = influxdb.InfluxDBClient(LOOPBACK, shared_store.port, "any", api.token, node, gzip=True)
    assert client.ping().startswith("1.")
    client.create_database(node)
    client.create_database(node)
    assert {"name": node} in client.get_list_database()
    tags = {"room": "living room/1", "floor": "2"}
    fields = {"temp": 19.5, "n": 3, "on": True, "note": 'a "b"\\'}
    point = {"measurement": "climate", "tags": tags, "fields": fields, "time": EIGHT}
    entity = {"domain": "sensor", "entity_id": "shed"}
    state = {"measurement": "°C", "tags": entity, "fields": {"value": 4.5}}
    assert client.write_points([point, state], time_precision="s")

    (item,) = api.items(f"{node}/climate/2/living room%2F1")
    assert (item["id"], item["time"], item["attributes"]) == (STAMP, STAMP, fields | tags)
    (item,) = api.items(f"{node}/sensor/shed")
    assert item["attributes"] == entity | {"value": 4.5, "unit": "°C"}
    with pytest.raises(InfluxDBClientError, match="only CREATE DATABASE"):
        client.query("SELECT * FROM climate")
    client.close()


def test_the_python_client_for_version_2(api, node, shared_store):
    with influxdb_client.InfluxDBClient(
        shared_store.url, f"user:{api.token}", org="-", enable_gzip=True
    ) as client:
        assert client.ping()
        points = client.write_api(SYNCHRONOUS)
        points.write(f"{node}/autogen", record="")
        for nanos in (0, 1, 0):
            point = influxdb_client.Point("m").field("text", f"a\n{nanos}")
            points.write(f"{node}/autogen", record=point.time(EIGHT * 10**9 + nanos))
        assert sorted(api.ids(f"{node}/m")) == [STAMP.replace("Z", "001Z"), STAMP]
        assert sorted(each["text"] for each in contents(api, node)) == ["a\n0", "a\n1"]
        with pytest.raises(ApiException) as refusal:
            points.write(node, record="m text=bare")
        assert (refusal.value.status, refusal.value.message[:21]) == (400, "partial write: line 1")


def test_influx_import(api, node, shared_store, tmp_path):
    export = tmp_path / "export.txt"
    points = [f"m,t=a {field}=1 {EIGHT + n}" for field in "xy" for n in range(3)]
    head = ["# DDL", f'CREATE DATABASE "{node}" WITH NAME autogen', "# DML"]
    export.write_text("\n".join([*head, f"# CONTEXT-DATABASE: {node}", *points, ""]))
    command = ["influx", "-host", LOOPBACK, "-port", str(shared_store.port), "-username", "any"]
    command += ["-password", api.token, "-import", "-path", export, "-precision", "s"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0 and "error" not in done.stdout + done.stderr, done
    assert contents(api, f"{node}/m/a") == [{"x": 1, "y": 1}] * 3


def test_fields_merge_and_a_repeat_adds_nothing(api, node):
    def last_seq():
        return api.get(f"nodes/{node}/m/a")["stats"]["last_seq"]

    long = "x" * 5000
    lines = f'm,t=a z=1.50,long="{long}" {EIGHT}\nm,t=a b=2i {EIGHT}'
    assert write(api, node, lines).status_code == 204
    written = last_seq()
    assert write(api, node, lines).status_code == 204
    assert last_seq() == written
    assert write(api, node, f"m,t=a z=3 {EIGHT}").status_code == 204
    assert api.content(f"{node}/m/a").text == f'{{"z":3,"long":"{long}","b":2}}'
    assert api.ids(f"{node}/m/a") == [STAMP]

    large = f'large a="{"x" * 2**16}" {EIGHT}'
    assert [write(api, node, large).status_code for _ in range(2)] == [204, 204]
    assert "up to 65536 bytes" in write(api, node, f"large b=1 {EIGHT}").json()["error"]


def test_two_series_with_one_node_name_stay_apart(api, node):
    for _ in range(2):
        write(api, node, f"m,room=a x=1 {EIGHT}\nm,zone=a x=2 {EIGHT}\nm,zone=a y=3 {EIGHT}")
    items = api.items(f"{node}/m/a", order="oldest")
    assert [(item["time"], item["attributes"]) for item in items] == [
        (STAMP, {"room": "a", "x": 1}),
        (STAMP, {"zone": "a", "x": 2, "y": 3}),
    ]


def test_bad_lines_and_refused_nodes_leave_the_rest_stored(api, node):
    api.create(f"{node}/text")
    api.create(f"{node}/small", content_type="application/json", max_payload_size=10)
    lines = [
        b"m a=1 1",
        b"m a= 2",
        b"text a=1",
        b"small a=1 1",
        b"small long_name=1 2",
        b"\xff a=1",
    ]
    reply = write(api, node, b"\n".join([*lines, b"m a=2 999999999999", b"m a=3 3"]))
    error = reply.json()["error"]
    assert reply.status_code == 400
    assert error.startswith("partial write: line 2: unable to parse") and error.endswith(
        "dropped=5"
    )
    assert "line 3: the node" in error and "line 5: the content" in error
    assert contents(api, f"{node}/m") == [{"a": 1}, {"a": 3}]
    assert contents(api, f"{node}/small") == [{"a": 1}]


def test_more_points_than_a_batch_holds(api, node):
    lines = "".join(f"m,t={n % 2} a={n} {EIGHT - n}\n" for n in range(10_001))
    reply = write(api, node, gzip.compress(lines.encode()), {"Content-Encoding": "gzip"})
    assert reply.status_code == 204
    assert [api.get(f"nodes/{node}/m/{t}")["stats"]["items"] for t in (0, 1)] == [5001, 5000]


def test_who_may_write(api, other, node):
    def status(**query):
        return api.client.post("/write", params={"db": node} | query, content="m a=1").status_code

    api.create(node, kind="collection")
    device, _ = api.with_token(access="publish", subtree=node)
    assert [status(), status(p="wrong"), status(p=api.token)] == [401, 401, 403]
    assert status(u="any", p=device.token, rp="", precision="n", consistency="one") == 204
    assert write(other, node, "m a=1").status_code == 403
    assert write(device, f"{node}-other", "m a=1").status_code == 403
    assert write(api, "", "m a=1").json() == {"error": "the parameter db is required"}
    assert write(api, node, "m a=1", precision="days").status_code == 400
    assert write(api, node, b"#" * (32 * 2**20 + 1)).status_code == 413
    assert api.client.get("/health").json()["status"] == "pass"
    assert len(api.ids(node)) == 1
