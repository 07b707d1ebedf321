import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import schemathesis

from tests.harness import free_port
from tests.http.api import Api, refused

SNAPSHOT = Path(__file__).with_name("openapi.json")
PUBLIC = {"/api/v1/server", "/api/v1/session", "/api/v1/openapi.json"}


@pytest.fixture
def document(shared_store):
    return shared_store.http(None).get("/api/v1/openapi.json").json()


def api_operations(document):
    for path, operations in document["paths"].items():
        if path.startswith("/api/") and path not in PUBLIC:
            for method in operations:
                yield method, path.replace("{name}", "x").replace("{id}", "x")


def test_the_openapi_document_is_the_reviewed_one(document):
    if os.environ.get("UPDATE_SNAPSHOTS"):
        SNAPSHOT.write_text(json.dumps(document, indent=1, sort_keys=True) + "\n")
    assert document == json.loads(SNAPSHOT.read_text()), "rerun with UPDATE_SNAPSHOTS=1"


def test_the_openapi_document_is_valid(document):
    assert document["openapi"].startswith("3.1")
    schemathesis.openapi.from_dict(document).validate()


def test_every_schema_that_is_named_is_there(document):
    named = set(re.findall(r"#/components/schemas/([^\"]+)", json.dumps(document)))
    assert "Item" in named
    assert named <= document["components"]["schemas"].keys()


def test_every_route_needs_a_token(shared_store, document):
    for method, path in api_operations(document):
        for headers in ({}, {"Authorization": "Bearer wrong"}):
            reply = shared_store.http(None).request(method, path, headers=headers)
            assert (reply.status_code, reply.json()["code"]) == (401, "unauthenticated"), path
            assert reply.headers["www-authenticate"] == "Bearer"


def test_every_route_refuses_an_unknown_parameter(api, document):
    # To `ingest`, every parameter is a field.
    for method, path in (each for each in api_operations(document) if "/ingest/" not in each[1]):
        with refused("invalid", "surprise"):
            api.send(method, path.removeprefix("/api/v1/"), surprise=1)


def test_every_refusal_is_a_problem_document(api, node):
    with refused("not_found", "openapi.json"):
        api.get("item/x")
    with refused("method_not_allowed"):
        api.put("items/x")
    with refused("invalid", "not valid JSON"):
        api.put(f"nodes/{node}", "{")
    with refused("too_large"):
        api.put(f"nodes/{node}", {"title": "x" * 2**20})
    with refused("wrong_type", "--data-binary"):
        api.publish(node, "--x--", "multipart/form-data; boundary=x")
    with refused("wrong_type", "Content-Encoding"):
        api.post(f"items/{node}", b"\x1f\x8b", headers={"Content-Encoding": "gzip"})


def test_a_refusal_leaves_the_connection_usable(api):
    for _ in range(50):
        with refused("invalid"):
            api.publish("x", surprise=1)


def test_a_bridge_needs_the_link(shared_store):
    bridge = {"kind": "bridge", "service": "pubsub.localhost", "from": "a", "to": "b"}
    with refused("unsupported", "XMPP link"):
        Api.of(shared_store, "admin").put("processors/mirror", bridge)


def test_the_server_does_what_the_document_says(new_store, tmp_path):
    store = new_store()
    Api.of(store, "alice").publish("home/temp", "21.5", id="a")
    # Reads of an item that exists have replies worth checking.
    (tmp_path / "schemathesis.toml").write_text(
        """
        [[operations]]
        include-path-regex = "/(causes|content|series)/"
        parameters = { "path.name" = "home/temp", "query.id" = "a" }
        """
    )
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{store.url}/api/v1/openapi.json"]
    command += ["--header", f"Authorization: Bearer {store.token('alice')}"]
    command += ["--seed", "1", "--max-examples", "8", "--phases", "fuzzing"]
    command += ["--generation-database", "none", "--suppress-health-check", "all"]
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    command += ["--checks", f"{checks},response_schema_conformance"]
    # Streams do not end.
    command += ["--exclude-path-regex", "/(events|calls)"]
    environment = os.environ | {"NO_PROXY": "*", "no_proxy": "*"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
    assert "panicked" not in store.log


def test_health_and_readiness(new_store, prosody):
    store = new_store(prosody, start=False)
    store.xmpp_address = f"127.0.0.1:{free_port()}"
    store.start(wait=False)
    store.wait_for_log("http://")
    anyone = store.http(None)
    assert anyone.get("/healthz").status_code == 200
    unready = anyone.get("/readyz")
    assert (unready.status_code, "XMPP" in unready.text) == (503, True)
    assert anyone.get("/api/v1/server").json()["xmpp_domain"] == store.domain


def test_metrics_name_no_nodes_or_accounts(shared_store, api, node):
    api.publish(node)
    shared_store.http(None).request("ODD", f"/{node}")
    metrics = shared_store.http(None).get("/metrics").text
    labels = 'route="/api/v1/items/{*name}",method="POST",status="201"'
    assert f"ctxstore_http_requests_total{{{labels}}}" in metrics
    assert not any(private in metrics for private in (node, "alice", "ODD"))


def test_the_page_has_a_strict_policy(shared_store):
    page = shared_store.http(None).get("/")
    policy = page.headers["content-security-policy"]
    assert page.headers["content-type"].startswith("text/html")
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
