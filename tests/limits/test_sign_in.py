"""The limits on signing in, on a clock that the test moves."""

import httpx
import pytest

from tests.harness import DOMAIN, PASSWORD, TIMEOUT
from tests.harness.clock import FrozenClockStore
from tests.harness.stanzas import tag
from tests.http.api import Api

DAY = 86_400


@pytest.fixture
def store(own_store, prosody):
    return own_store(
        FrozenClockStore, prosody, flags=["--xmpp-client-server", prosody.client_address]
    )


def sign_in(store, address=1, **credentials):
    """All of 127.0.0.x is loopback, so a test can be several clients."""
    transport = httpx.HTTPTransport(local_address=f"127.0.0.{address}", verify=False)
    with httpx.Client(transport=transport, timeout=TIMEOUT, trust_env=False) as browser:
        headers = {"X-Requested-With": "ctxstore"}
        return browser.post(f"{store.url}/api/v1/session", json=credentials, headers=headers)


# The limit, and the account and the address of attempt `n`.
FAILURES = {
    "for an account": (5, lambda n: ("nurse", 1 + n)),
    "for an address": (30, lambda n: (f"nurse{n}", 1)),
    "in all": (300, lambda n: (f"nurse{n}", 1 + n // 30)),
}


@pytest.mark.parametrize("what", FAILURES)
def test_failures_in_a_minute(store, prosody, what):
    limit, attempt = FAILURES[what]
    store.start()
    for account, address in map(attempt, range(limit)):
        assert sign_in(store, address, jid=account, password="wrong").status_code == 401
    account, address = attempt(limit)
    right = {"jid": prosody.register(account), "password": PASSWORD}
    store.jump(59)
    refusal = sign_in(store, address, **right)
    assert (refusal.json()["code"], refusal.headers["retry-after"]) == ("rate_limited", "1")
    store.jump(1)
    assert sign_in(store, address, **right).status_code == 200


async def test_a_password(store, connect):
    password = "x" * 1023
    client = await connect(store.start())
    change = tag("username", client.bare.partition("@")[0]) + tag("password", password)
    await client.iq("set", tag("query", change, xmlns="jabber:iq:register"), to=DOMAIN)
    # These are not even tried, or they would use up the account's attempts.
    for _ in range(5):
        assert sign_in(store, jid=client.bare, password=password + "x").status_code == 401
    assert sign_in(store, jid=client.bare, password=password).status_code == 200


def test_the_life_of_a_link_and_of_a_session(frozen):
    early, late = (Api.of(frozen, "alice").post("sign-in-links")["code"] for _ in range(2))
    frozen.jump(15 * 60 - 1)
    cookie = sign_in(frozen, code=early).raise_for_status().headers["set-cookie"].partition(";")[0]
    frozen.jump(2)
    assert sign_in(frozen, code=late).json()["code"] == "unauthenticated"

    def me():
        return frozen.http(None).get("/api/v1/me", headers={"Cookie": cookie})

    frozen.jump(30 * DAY - 3)
    assert me().json()["jid"] == "alice@localhost"
    frozen.jump(2)
    assert me().json()["code"] == "unauthenticated"
