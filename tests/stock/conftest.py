"""Debian's stock servers, with the lines that the manual tells their operators to add."""

import re

import pytest

from tests.harness import DOMAIN, Store
from tests.harness.servers import documented
from tests.harness.stock import StockEjabberd, StockProsody, replace_once


def blocks(page, language):
    """They are for the first component slot."""
    found = documented(page, language)
    return [block.replace("example.org", DOMAIN) for block in found]


def edit_prosody(text):
    on_host, on_component = blocks("rosters.md", "lua")
    [unlimited] = blocks("stock-servers.md", "lua")
    text = replace_once(text, "\nmodules_enabled = {", '\nmodules_enabled = { "privilege";')
    text = replace_once(text, "\nadmins = { }", f'\nadmins = {{ "sensor@{DOMAIN}" }}')
    for line, added in [('VirtualHost "', on_host), ('Component "context.', on_component)]:
        text = replace_once(text, f'\n{line}{DOMAIN}"\n', f'\n{line}{DOMAIN}"\n{added}')
    own_pubsub = f'Component "pubsub.{DOMAIN}" "pubsub"\n    expose_publisher = true\n'
    return unlimited + text + own_pubsub


def edit_ejabberd(text):
    rule, module = blocks("rosters.md", "yaml")
    unlimited, _ = blocks("stock-servers.md", "yaml")
    text = replace_once(text, "\naccess_rules:\n", f"\naccess_rules:\n{rule}")
    text = replace_once(text, "\nmodules:\n", f"\nmodules:\n{module}")
    rules = f"{unlimited}    - none: admin\n    - normal: all\n"
    return re.sub(r"(?<=\n  c2s_shaper:\n)(    .*\n)+", rules, text)


@pytest.fixture(scope="session")
def stock_prosody():
    with StockProsody(edit=edit_prosody) as server:
        yield server


@pytest.fixture(scope="session")
def stock_ejabberd():
    with StockEjabberd(edit=edit_ejabberd) as server:
        yield server


@pytest.fixture(scope="session", params=["prosody", "ejabberd"])
def stock_store(request):
    """It has the first slot, and so the privilege. The account `sensor` has no rate limit."""
    server = request.getfixturevalue(f"stock_{request.param}")
    flags = ["--admin", f"admin@{DOMAIN}", "--xmpp-client-server", server.client_address]
    store = Store(server, flags=flags)
    store.domain = f"context.{DOMAIN}"
    with store:
        store.wait_for_log("lets the store read rosters")
        yield store
