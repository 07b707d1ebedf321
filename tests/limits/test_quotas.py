"""The quotas that an operator can set, lowered to be reached quickly."""

import pytest

from tests.http.api import Api, refused

CONFIG = """
[limits]
nodes_per_account = 5
subscriptions_per_account = 7
bytes_per_node = 100000
"""


@pytest.fixture
def api(capped, unique):
    return Api.of(capped, unique("user"))


def test_nodes_of_an_account(api, node):
    api.create(f"{node}/2/3/4/5")
    with refused("quota_exceeded", "5 nodes"):
        api.publish(f"{node}/6")
    api.delete(f"nodes/{node}/2/3/4/5")
    api.publish(f"{node}/6")


def test_subscriptions_of_an_account(api, node):
    def subscribe(number):
        api.post(f"subscriptions/{node}", {"options": {"durable": str(number)}})

    api.create(node)
    for number in range(7):
        subscribe(number)
    with refused("quota_exceeded", "7 subscriptions"):
        subscribe(7)
    api.delete(f"subscriptions/{node}", durable="0")
    subscribe(7)


def test_bytes_of_a_node(api, node):
    api.create(node, content_type="application/octet-stream")
    api.publish(node, bytes(10_000), id="a")
    overhead = api.get(f"nodes/{node}")["stats"]["bytes"] - 10_000
    room = 100_000 - 10_000 - 2 * overhead
    with refused("quota_exceeded", "100000 bytes"):
        api.publish(node, bytes(room + 1), id="b")
    api.publish(node, bytes(room), id="b")
    assert api.get(f"nodes/{node}")["stats"]["bytes"] == 100_000
    api.delete(f"items/{node}", id="a")
    api.publish(node, bytes(10_000), id="c")
