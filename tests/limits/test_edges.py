"""The limits of HTTP requests that are lower bounds, sums, or met before a request is read."""

import pytest

from tests.harness.capped import KIB, MIB
from tests.http.api import refused
from tests.limits.test_http import publish, publish_plain, route, search, subscribe

LEAST = {
    "min_interval": (0.01, lambda api, node, n: subscribe(api, node, min_interval=n)),
    "bundle_every": (0.01, lambda api, node, n: subscribe(api, node, bundle_every=n)),
    "every": (0.1, lambda api, node, n: route(api, node, window={"every": n})),
    "grace": (0.1, lambda api, node, n: route(api, node, window={"every": 1, "grace": n})),
}


@pytest.mark.parametrize("what", LEAST)
def test_a_shortest_span(api, unique, what):
    value, attempt = LEAST[what]
    attempt(api, unique("at"), value)
    with refused("invalid", str(value)):
        attempt(api, unique("past"), value * 0.999)


@pytest.mark.parametrize(
    ("at", "past"),
    [
        ("0001-01-01T00:00:00Z", "0000-12-31T23:59:59.999999Z"),
        ("9998-12-31T23:59:59.999999Z", "9999-01-01T00:00:00Z"),
    ],
)
def test_the_range_of_times(api, node, at, past):
    publish(api, node, time=at)
    with refused("invalid", "time"):
        publish(api, node, time=past)


def test_the_patterns_of_a_filter_together(api, unique):
    four = " OR ".join([f"a LIKE '{'é' * 256}'"] * 4)
    search(api, unique("at"), four)
    with refused("invalid_filter", "1024"):
        search(api, unique("past"), f"{four} OR a LIKE 'é'")


def test_the_namespaces_of_a_payload(api, unique):
    def document(size):
        return f"<a xmlns='{'urn:'.ljust(KIB, 'x')}'>{'<b/>' * 127}".ljust(size - 4) + "</a>"

    # 128 KiB of namespaces are 16 times 4 KiB, plus 64 KiB.
    publish_plain(api, unique("at"), document(4 * KIB), "application/xml")
    with refused("invalid", "long namespace"):
        publish_plain(api, unique("past"), document(4 * KIB - 1), "application/xml")


def test_typed_content_without_a_stated_length(api, node):
    api.create(node, content_type="application/octet-stream")
    with refused("too_large", str(256 * MIB)):
        api.publish(node, iter([bytes(MIB)] * 256 + [b"x"]))
    assert api.ids(node) == []


def test_the_url_and_the_headers(capped, raw_http):
    def status(url="/healthz", headers=1):
        connection = raw_http(capped)
        connection.send(f"GET {url} HTTP/1.1\r\n".encode() + b"A: b\r\n" * headers + b"\r\n")
        return connection.outcome()

    assert [status(url="/healthz?".ljust(n, "x")) for n in (65_534, 65_535)] == [200, 414]
    assert [status(headers=n) for n in (100, 101)] == [200, 431]
