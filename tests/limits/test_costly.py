"""Small requests that would take far more memory than their size if the store did as they ask."""

import json

import pytest

from tests.harness.stanzas import PUBSUB, refused, tag
from tests.http.api import Api
from tests.http.api import refused as refused_over_http
from tests.limits.test_http import names

#: Each element inherits the namespace: 2.5 GB from 200 KB.
INHERITED_NAMESPACE = tag("a", "<b/>" * 25_000, xmlns="urn:" + "x" * 100_000)

#: The code of each refusal, and the batch.
BATCHES = {
    "a namespace that every element inherits": (
        "invalid",
        [{"content_type": "application/xml", "content": INHERITED_NAMESPACE}],
    ),
    "a SenML unit that every record inherits": (
        "invalid",
        json.dumps([{"bn": "a", "bu": "u" * 500_000, "v": 1}] + [{"v": 1}] * 9999),
    ),
    "31 missing ancestors for every line": (
        "too_large",
        [{"node": f"{number}" + "/a" * 31, "content": 1} for number in range(10_000)],
    ),
}


@pytest.mark.parametrize("what", BATCHES)
def test_a_costly_batch_is_refused(api, node, what):
    api.create(node, kind="plain")
    code, body = BATCHES[what]
    with refused_over_http(code):
        api.post(f"batch/{node}", body) if isinstance(body, str) else api.batch(node, body)
    assert api.ids(node) == []


def test_handing_down_as_many_affiliations_as_allowed(fresh):
    api = Api.of(fresh, "alice")
    api.batch("top", [{"node": f"top/{name}", "content": 1} for name in names(400)])
    api.patch("affiliations/top", {f"{name}@a": "member" for name in names(249)})
    api.delete("nodes/top")
    assert len(api.get("affiliations/top/n0")["affiliations"]) == 250


async def test_a_costly_stanza_is_refused(client, node):
    # Smaller than over HTTP, because the larger one is slow to pass through Prosody.
    payload = tag("a", "<b/>" * 2000, xmlns="urn:" + "x" * 5000)
    publish = tag("publish", tag("item", payload), node=node)
    with refused("bad-request") as caught:
        await client.iq("set", tag("pubsub", publish, xmlns=PUBSUB))
    assert "long namespace" in caught.value.text
