"""The manual's shell examples that need an XMPP server."""

import shlex
from types import SimpleNamespace

from tests.conftest import ADMIN_FLAGS
from tests.harness import DOMAIN, PASSWORD, SECRET
from tests.http.api import Api
from tests.operating.examples import run_examples
from tests.xmpp.node import Node


def test_attaching(prosody, new_store, tmp_path):
    domain = prosody.claim_domain()
    at = {
        "$(openssl rand -hex 24)": SECRET,
        "127.0.0.1:5347": prosody.component_address,
        "context.example.org": domain,
    }
    try:
        run_examples("attach", new_store(), tmp_path, at)
    finally:
        prosody.release_domain(domain)


def test_checking_the_sign_in(stock_prosody, new_store, tmp_path):
    at = {"127.0.0.1:5222": stock_prosody.client_address, "example.org": DOMAIN}
    assert "takes passwords" in run_examples("stock-servers", new_store(), tmp_path, at)


def test_access_by_roster(stock_store, tmp_path):
    run_examples("rosters", stock_store, tmp_path)
    assert (
        stock_store.http("admin").get("/api/v1/nodes/alice/mood").json()["access_model"]
        == "presence"
    )


async def test_moving_in(stock_prosody, new_store, connect, node, tmp_path):
    owner = await connect(
        SimpleNamespace(server=stock_prosody, domain=f"pubsub.{DOMAIN}"), "sensor"
    )
    await (await Node(owner, node).create()).publish("a")
    at = {
        "PASSWORD=...": f"PASSWORD={shlex.quote(PASSWORD)}",
        "admin@example.org": owner.bare,
        "example.org": DOMAIN,
        "127.0.0.1:5222": stock_prosody.client_address,
    }
    store = new_store(flags=ADMIN_FLAGS)
    run_examples("migrate", store, tmp_path, at)
    assert Api.of(store, "admin").ids(node) == ["a"]
