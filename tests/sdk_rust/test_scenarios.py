"""The SDK's methods. The steps and assertions are in sdk/rust/tests/scenarios."""

import pytest

from tests.sdk_rust.program import settings


@pytest.mark.parametrize(
    "scenario",
    [
        "nodes",
        "queries",
        "long_lists",
        "refusals",
        "series",
        "states_and_fields",
        "tidying",
        "renaming",
        "access",
        "events",
        "options",
        "durable",
        "slow_consumer",
        "processors",
        "directory",
        "on_demand",
        "many_fresh",
        "closing",
    ],
)
def test_scenario(service, run_scenario, scenario):
    run_scenario(service, scenario)


async def test_odd_stanzas_from_another_account_harm_nothing(service, alice, run, account, node):
    """Two would end a stream read with a strict parser, and one tries to pass for a delivery."""
    consumer = run(settings(service, account), "scenarios", "consume", node, "reader")
    consumer.wait_for_lines(1)
    http = service.http(account)
    (subscription,) = http.get("/api/v1/subscriptions").json()["subscriptions"]
    jid, cursor = subscription["jid"], subscription["progress"]["cursor"]
    forged = f"<delivery xmlns='urn:ctxstore:0' durable='reader' cursor='x' previous='{cursor}'/>"
    for body in [
        f"<a xmlns='urn:x' b='{'x' * 20_000}'/>",
        "<a xmlns='urn:x'>" + "<a>" * 150 + "</a>" * 151,
        forged,
    ]:
        alice.send(f"<message to='{jid}' type='headline'>{body}</message>")
    await alice.iq("get", "<ping xmlns='urn:xmpp:ping'/>", to=jid)

    for text in ("one", "end"):
        http.post(f"/api/v1/items/{node}", content=text).raise_for_status()
    assert consumer.finish() == ["ready", "one"]
