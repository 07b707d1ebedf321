"""How many XMPP requests may wait. They stand behind a write that cannot finish."""

from tests.harness.capped import KIB, MIB
from tests.harness.stanzas import PING, PUBSUB, refused, tag
from tests.limits.database import writes_held

#: What a stanza counts besides its length.
OVERHEAD = 512


def fill(link, account, size):
    """Has requests that count `size` bytes wait, and returns their ids."""
    sender = f"{account}@localhost/a"
    create = tag("pubsub", tag("create"), xmlns=PUBSUB)
    waiting = [link.request(sender, "set", create, KIB - OVERHEAD)]
    waiting.append(link.request(sender, "get", PING, KIB - OVERHEAD))
    for start in range(2 * KIB, size, 2 * MIB):
        waiting.append(link.request(sender, "get", PING, min(2 * MIB, size - start) - OVERHEAD))
    return waiting


def is_served(link, account):
    """From another resource, which has nothing to wait for."""
    link.ping(f"{account}@localhost/b")


def is_refused(link, account):
    with refused("resource-constraint") as caught:
        is_served(link, account)
    assert caught.value.type == "wait"


def test_requests_of_an_account(linked):
    store, link = linked
    with writes_held(store):
        waiting = fill(link, "under", 16 * MIB - 1) + fill(link, "full", 16 * MIB)
        is_served(link, "under")
        is_refused(link, "full")
    for request in waiting:
        link.reply(request)
    is_served(link, "full")


def test_requests_in_all(linked):
    store, link = linked
    with writes_held(store):
        waiting = fill(link, "under", 64 * KIB - 1) + fill(link, "over", 64 * KIB)
        for number in range(3):
            waiting += fill(link, f"large{number}", 16 * MIB - 44 * KIB)
        is_served(link, "over")

        waiting += fill(link, "crowding", 4 * KIB + 1)
        is_served(link, "under")
        is_refused(link, "over")

        for number in range(16):
            waiting += fill(link, f"late{number}", 2 * MIB - KIB)
        is_served(link, "newcomer")
        waiting += fill(link, "last", 16 * KIB)
        is_refused(link, "newcomer")
    for request in waiting:
        link.reply(request)
    is_served(link, "newcomer")
