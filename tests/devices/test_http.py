"""What small devices, pages on other sites and Prometheus need of HTTP."""

import gzip
import os
import re
import socket
import ssl
import subprocess
import sys

import httpx
import pytest

from tests.cli.shell import DENIED, NOT_FOUND, USAGE, Shell
from tests.harness import ROOT, executable, free_port, wait_until
from tests.harness.process import LOOPBACK, TIMEOUT, Daemon, is_listening
from tests.http.api import Api, refused


def sh(line):
    environment = os.environ | {"NO_PROXY": "*", "no_proxy": "*"}
    done = subprocess.run(line, shell=True, env=environment, capture_output=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


def test_the_lines_of_device_add_work_as_pasted(shared_store, api, node):
    shell = Shell(shared_store)
    api.create(node, kind="collection", private=True)
    for number in range(3):
        name = f"{node}/it's garden {number}"
        lines = re.findall(r"  (curl .*)", shell("device", "add", name, "--label", "probe"))
        sh(f"{lines[number]} --fail-with-body")
        [item] = api.items(name, where="temp = 21.5")
        assert item["publisher"].startswith(f"itsgarden{number}-")
    assert [device["label"] for device in shell.json("device", "list", node)] == ["probe"] * 3


def test_a_device_can_only_publish_and_outlasts_the_token_that_added_it(
    shared_store, api, bob, node
):
    adder, adder_id = api.with_token()
    added = adder.post(f"devices/{node}/garden", {})
    api.delete(f"tokens/{adder_id}")
    device = Api(api.client, added["jid"], added["token"])
    device.publish(f"{node}/garden/temp")
    for attempt in (
        lambda: device.items(f"{node}/garden/temp"),
        lambda: device.publish(f"{node}/door"),
    ):
        with refused("forbidden"):
            attempt()
    with refused("forbidden"):
        device.post(f"devices/{node}/garden/more", {})
    assert bob.get(f"devices/{node}") == {"devices": []}
    for command in ("add", "remove"):
        Shell(shared_store, "bob").fails(DENIED, "device", command, f"{node}/garden")

    shell = Shell(shared_store)
    shell("rename", f"{node}/garden", f"{node}/yard")
    assert device.publish(f"{node}/garden/temp")["node"] == f"{node}/yard/temp"
    shell("device", "remove", f"{node}/yard")
    shell.fails(NOT_FOUND, "device", "remove", f"{node}/yard")
    with refused("unauthenticated"):
        device.publish(f"{node}/yard/temp")
    assert len(api.items(f"{node}/yard")) == 2


def test_ingest(new_store):
    store = new_store(flags=["--log", "trace"])
    api, anyone = Api.of(store, "alice"), store.http(None)
    token = api.post("devices/probe", {})["token"]
    url = f"/api/v1/ingest/probe?token={token}"
    assert anyone.get(f"{url}&temp=4.50&id=007&PASSWORD=hunter2").status_code == 201
    assert anyone.get(f"{url}?temp=5").status_code == 201
    assert (
        anyone.post(f"{url}&site=roof", data={"PASSKEY": "hunter2", "temp": "6"}).status_code == 201
    )
    assert (
        anyone.post(url, content='{"temp": 7, "x": {"y": nan}, "api_key": "hunter2"}').status_code
        == 201
    )
    assert anyone.post("/api/v1/ingest/probe?temp=8", auth=("any", token)).status_code == 201
    assert anyone.head(f"{url}&temp=9").status_code == 405
    assert anyone.get(url).status_code == anyone.post(url, content="21.5").status_code == 400
    assert anyone.get(f"{url}x&temp=9").status_code == 401
    full = anyone.get(f"/api/v1/ingest/probe?token={api.token}&temp=9")
    assert (full.status_code, "publish-only" in full.text) == (403, True)
    assert [item["content"] for item in api.items("probe", order="asc")] == [
        {"temp": 4.5, "id": "007"},
        {"temp": 5},
        {"site": "roof", "temp": 6},
        {"temp": 7, "x": {"y": None}},
        {"temp": 8},
    ]
    told = (
        store.log.partition("For another link")[2]
        + anyone.get("/metrics").text
        + str(api.get("audit/probe"))
    )
    assert not any(secret in told for secret in (token, api.token, "hunter2"))


def test_the_token_may_be_a_password(shared_store, api):
    anyone = shared_store.http(None)
    assert anyone.get("/api/v1/me", auth=("", api.token)).json()["jid"] == api.jid
    for password in ("ctx_wrong", "wrong"):
        assert anyone.get("/api/v1/me", auth=("alice", password)).status_code == 401


def test_gzip_bodies_meet_the_same_limits(api, node):
    def send(method, path, body):
        return api.send(method, path, body, headers={"Content-Encoding": "gzip"})

    send("POST", f"items/{node}", gzip.compress(b"21") + gzip.compress(b".5"))
    send("POST", f"batch/{node}", gzip.compress(b'{"content": 22}\n' * 3))
    assert [item["content"] for item in api.items(node)] == ["22"] * 3 + ["21.5"]
    noise = os.urandom(300_000)
    send("POST", f"items/{node}-large", gzip.compress(noise))
    assert api.content(f"{node}-large").content == noise
    with refused("too_large"):
        send("PATCH", f"nodes/{node}", gzip.compress(b" " * (2 << 20)))
    with refused("wrong_type", "cannot be unpacked"):
        send("POST", f"items/{node}", gzip.compress(b"23" * 1000)[:-6])
    assert len(api.items(node)) == 4


def test_a_filter_needs_no_escaping_and_a_bad_request_gets_a_reason(shared_store, api, node):
    api.publish_ids(node, ["2", "4"])
    url = f"{shared_store.url}/api/v1/items/{node}"
    found = sh(f"curl -sS --fail -u :{api.token} '{url}?where=value>3'")
    assert re.findall(r'"id":"(\d)"', found) == ["4"]
    api.publish(node, "GET /?a>b HTTP/1.1\r\n")
    assert api.content(node).content == b"GET /?a>b HTTP/1.1\r\n"
    with socket.create_connection((LOOPBACK, shared_store.port), TIMEOUT) as connection:
        connection.sendall(b"GET /\x01 HTTP/1.1\r\n\r\n")
        assert b"percent-encode" in connection.makefile("rb").read()


def test_cors_lets_tokens_through_and_no_cookie(new_store):
    store = new_store(flags=["--cors-origin", "https://Wall.example.org:443/"])

    def allowed(origin):
        headers = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        return store.http(None).options("/api/v1/items/a", headers=headers).headers

    granted = allowed("https://wall.example.org")
    assert granted["access-control-allow-origin"] == "https://wall.example.org"
    assert "authorization" in granted["access-control-allow-headers"]
    assert "x-requested-with" not in granted["access-control-allow-headers"]
    assert "access-control-allow-credentials" not in granted
    assert "access-control-allow-origin" not in allowed("https://other.example.org")
    refusal = store.http(None).get("/api/v1/me", headers={"Origin": "https://wall.example.org"})
    assert refusal.headers["access-control-allow-origin"] == "https://wall.example.org"
    Shell(store, None).fails(USAGE, "serve", "--cors-origin", "https://wall.example.org/page")


def test_https_with_a_certificate_that_is_renewed(new_store, certificate):
    (chain, key), (next_chain, next_key) = certificate("first"), certificate("second")
    store = new_store(flags=["--tls-cert", str(chain), "--tls-key", str(key)], start=False)
    plain, store.url = store.url, store.url.replace("http:", "https:")
    store.start()

    def trusting(file):
        context = ssl.create_default_context(cafile=file)
        return httpx.Client(base_url=store.url, verify=context, trust_env=False, timeout=TIMEOUT)

    api = Api(trusting(chain), "alice@localhost", store.token())
    content = os.urandom(3 << 20)
    api.publish("large", content)
    assert api.content("large").content == content
    with api.events("") as stream:
        api.publish("temp", id="a")
        assert stream.ids(1) == ["a"]
    signed_in = api.send(
        "POST", "session", {"token": api.token}, headers={"X-Requested-With": "ctxstore"}
    )
    assert "Secure" in signed_in.headers["set-cookie"]
    assert "speaks HTTPS" in httpx.get(plain, trust_env=False).text
    shell = Shell(store)
    assert shell("get", "temp", env={"SSL_CERT_FILE": str(chain)}).strip() == "1"
    assert "is ready" in shell("doctor", "--database", store.database, *store.flags)
    assert "does not go with" in shell.fails(
        USAGE, "serve", "--tls-cert", chain, "--tls-key", next_key
    )

    old = trusting(chain)
    key.write_bytes(next_key.read_bytes())
    assert old.get("/healthz").status_code == 200
    chain.write_bytes(next_chain.read_bytes())
    assert trusting(next_chain).get("/healthz").status_code == 200
    assert api.ids("temp") == ["a"]


class Prometheus(Daemon):
    def __init__(self, store, node, token):
        super().__init__()
        self.port = free_port()
        (self.folder / "prometheus.yml").write_text(f"""
scrape_configs:
  - job_name: home
    scrape_interval: 1s
    metrics_path: /api/v1/latest/{node}
    params: {{format: [openmetrics]}}
    authorization: {{credentials: {token}}}
    static_configs: [{{targets: ["{LOOPBACK}:{store.port}"]}}]
""")

    def command(self):
        files = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        return ["prometheus", *files, f"--web.listen-address={LOOPBACK}:{self.port}"]

    def is_ready(self):
        return is_listening(self.port)

    def samples(self, query):
        url = f"http://{LOOPBACK}:{self.port}/api/v1/query"
        reply = httpx.get(url, params={"query": query}, trust_env=False, timeout=TIMEOUT)
        return reply.json()["data"]["result"] if reply.is_success else []


@pytest.mark.parametrize("database_kind", ["sqlite"])
def test_prometheus_scrapes_the_latest_numbers(shared_store, api, node):
    odd = f'{node}/a "b" \\ é'
    api.publish(
        odd, {"temp": 21.5, "on": True, "mode": "heat", "huge": 1e300}, time="2026-02-03T08:00:00Z"
    )
    api.publish(f"{node}/door", "1")
    assert (
        api.send("GET", f"latest/{node}", format="openmetrics", limit=1).text.count("_seconds{")
        == 2
    )
    with refused("node_not_found"):
        api.get(f"latest/{node}-typo", format="openmetrics")
    with Prometheus(shared_store, node, api.token) as prometheus:
        samples = wait_until(lambda: prometheus.samples("ctxstore_reading"), "a scrape")
        found = {
            (s["metric"]["node"], s["metric"]["attribute"]): float(s["value"][1]) for s in samples
        }
        assert found == {
            (odd, "temp"): 21.5,
            (odd, "on"): 1,
            (odd, "huge"): 1e300,
            (f"{node}/door", "value"): 1,
        }
        assert (
            prometheus.samples("min(ctxstore_reading_timestamp_seconds)")[0]["value"][1]
            == "1770105600"
        )


@pytest.mark.parametrize("database_kind", ["sqlite"])
def test_the_recipes_for_other_programs_run(store):
    page = (ROOT / "docs/devices.md").read_text()
    environment = Shell(store).env | {
        "no_proxy": "*",
        "PATH": f"{executable().parent}:{os.environ['PATH']}",
    }

    def run(language, *command):
        code = re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1]
        done = subprocess.run([*command, code], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert "4.5" in run("sh", "bash", "-ec").splitlines()[-1]
    assert "4.5" in run("python", sys.executable, "-c")
    assert "home/shed" in run("js", "node", "--input-type=module", "-e")
