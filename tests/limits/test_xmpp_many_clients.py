"""The limits of the XMPP frontend that take many accounts or resources to reach."""

import base64

from tests.harness import wait_until
from tests.harness.capped import MIB
from tests.harness.stand_in import DOMAIN
from tests.harness.stanzas import CTXSTORE, DISCO_INFO, PUBSUB, entry, fields, refused, tag
from tests.http.api import Api
from tests.limits.test_http import names


def test_open_uploads_in_all(linked):
    _, link = linked
    # The most that an upload keeps in memory.
    chunk = base64.b64encode(bytes(MIB)).decode()

    def start(account, name):
        upload = tag("upload", chunk, xmlns=CTXSTORE, id=name, node=account, offset=0)
        link.iq(f"{account}@localhost/a", "set", upload)

    for account in names(16):
        for name in names(8):
            start(account, name)
    with refused("resource-constraint") as caught:
        start("late", "u")
    assert "uploads" in caught.value.text
    publish = tag("publish", tag("item", entry(upload="n0")), node="n0")
    link.iq("n0@localhost/a", "set", tag("pubsub", publish, xmlns=PUBSUB))
    start("late", "u")


def test_resources_whose_presence_is_kept(linked):
    store, link = linked
    api, resources = Api.of(store, "alice"), names(65, "alice@localhost/")
    options = {"presence_based_delivery": True, "send_last_published_item": "never"}
    api.create("door", content_type="text/plain", **options)
    api.post("subscriptions/door", {})
    api.create("end", content_type="text/plain", send_last_published_item="never")
    api.post("subscriptions/end", {})

    def next_message():
        # An event to many recipients pauses for a moment, which takes a moving clock.
        wait_until(lambda: link.has_unasked() or store.jump(1), "an event")
        return link.unasked()

    def told_once_present(arrivals):
        for resource in arrivals:
            link.send(tag("presence", to=DOMAIN, **{"from": resource}))
            link.ping(resource)
        api.publish("door")
        api.publish("end")
        told = set()
        while (message := next_message()).find("{*}event/{*}items[@node='end']") is None:
            told.add(message.get("to"))
        return told

    assert told_once_present(resources[:64]) == set(resources[:64])
    told = told_once_present(resources[64:])
    assert len(told) == 64 and resources[64] in told


async def test_accounts_named_in_metadata(client, api, node):
    api.create(node)
    api.patch(f"affiliations/{node}", {client.bare: "owner"})
    owners, publishers = {api.jid, client.bare, *names(48, "owner@")}, {*names(50, "publisher@")}

    async def named():
        given = dict.fromkeys(owners, "owner") | dict.fromkeys(publishers, "publisher")
        api.patch(f"affiliations/{node}", given)
        metadata = fields(await client.iq("get", tag("query", xmlns=DISCO_INFO, node=node)))
        return set(metadata["owner"]), set(metadata["publisher"])

    assert await named() == (owners, publishers)
    owners.add("owner@past")
    publishers.add("publisher@past")
    assert [len(accounts) for accounts in await named()] == [50, 50]
