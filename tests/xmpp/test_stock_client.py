"""A stock client at work: every request here is made by slixmpp's own XEP-0060 plugin.

Keep a stanza in a variable while reading it: slixmpp's elements hold their parent only weakly, and
find no children once it is collected.
"""

import asyncio
import io
import random
from xml.etree.ElementTree import fromstring, tostring

from PIL import Image

from tests.harness import TIMEOUT
from tests.harness.stanzas import (
    CTXSTORE,
    binary,
    content_of,
    entry,
    fields,
    item_attr,
    refused,
    same_xml,
)

ATOM = "<entry xmlns='http://www.w3.org/2005/Atom'><title>Soliloquy</title></entry>"


def noisy_jpeg():
    file = io.BytesIO()
    Image.frombytes("RGB", (320, 240), random.Random(1).randbytes(320 * 240 * 3)).save(file, "JPEG")
    return file.getvalue()


def submission(client, values):
    form = client.xmpp.plugin["xep_0004"].make_form(ftype="submit")
    for var, value in values.items():
        form.add_field(var=var, value=value)
    return form


def next_event(client, name):
    future = asyncio.get_running_loop().create_future()
    client.xmpp.add_event_handler(name, future.set_result, disposable=True)
    return asyncio.wait_for(future, TIMEOUT)


async def test_a_picture_is_announced_fetched_and_survives_kill_9(
    new_store, xmpp_server, database, connect
):
    store = new_store(xmpp_server, database)
    camera, viewer = await connect(store), await connect(store)
    service, node, picture = store.domain, "WebCam/snapshot", noisy_jpeg()
    typed = submission(camera, {f"{{{CTXSTORE}}}content-type": "image/jpeg"})
    await camera.pubsub.create_node(service, node, config=typed)
    await viewer.pubsub.subscribe(service, node)

    announced = next_event(viewer, "pubsub_publish")
    payload = fromstring(entry(item_attr(reason="motion"), binary(picture)))
    reply = await camera.pubsub.publish(service, node, payload=payload)
    item_id = reply["pubsub"]["publish"]["item"]["id"]

    event = await announced
    item = event["pubsub_event"]["items"]["item"]
    assert item["id"] == item_id
    assert item["payload"].get("size") == str(len(picture))
    assert fields(item.xml)["reason"] == "motion"
    assert len(tostring(event.xml)) < 3000 < len(picture)

    async def check_stored():
        content = await viewer.pubsub.get_item(service, f"{node}-cont", item_id)
        assert content_of(content.xml) == picture
        attributes = await viewer.pubsub.get_item(service, f"{node}-attr", item_id)
        assert fields(attributes.xml)["reason"] == "motion"

    await check_stored()
    await asyncio.to_thread(store.restart)
    await check_stored()

    announced = next_event(viewer, "pubsub_publish")
    await camera.pubsub.publish(service, node, id="later", payload=payload)
    event = await announced
    assert event["pubsub_event"]["items"]["item"]["id"] == "later"
    with refused("forbidden"):
        await viewer.pubsub.publish(service, node, payload=payload)


async def test_the_life_of_a_plain_node(alice, bob, node):
    service = alice.service
    await alice.pubsub.create_node(service, node)
    reply = await bob.pubsub.subscribe(service, node)
    subscription = reply["pubsub"]["subscription"]
    assert (subscription["jid"], subscription["subscription"]) == (bob.bare, "subscribed")

    published = next_event(bob, "pubsub_publish")
    await alice.pubsub.publish(service, node, id="a", payload=fromstring(ATOM))
    event = await published
    assert same_xml(event["pubsub_event"]["items"]["item"]["payload"], ATOM)
    reply = await bob.pubsub.get_items(service, node)
    [item] = reply["pubsub"]["items"]
    assert same_xml(item["payload"], ATOM)
    listed = await bob.pubsub.get_item_ids(service, node)
    assert [name for _, _, name in listed["disco_items"]["items"]] == ["a"]

    retracted = next_event(bob, "pubsub_retract")
    await alice.pubsub.retract(service, node, "a", notify=True)
    event = await retracted
    assert event["pubsub_event"]["items"]["retract"]["id"] == "a"

    purged = next_event(bob, "pubsub_purge")
    await alice.pubsub.purge(service, node)
    event = await purged
    assert event["pubsub_event"]["purge"]["node"] == node

    deleted = next_event(bob, "pubsub_delete")
    await alice.pubsub.delete_node(service, node)
    event = await deleted
    assert event["pubsub_event"]["delete"]["node"] == node
    with refused("item-not-found"):
        await bob.pubsub.get_items(service, node)


async def test_the_whole_configuration_form_can_be_edited_and_sent_back(leaf, alice):
    await leaf.create()
    before = await leaf.config()
    reply = await alice.pubsub.get_node_config(alice.service, leaf.name)
    form = reply["pubsub_owner"]["configure"]["form"]
    form.get_fields()["pubsub#title"]["value"] = "Hall"
    form["type"] = "submit"
    await alice.pubsub.set_node_config(alice.service, leaf.name, form)
    assert await leaf.config() == before | {"title": "Hall"}


async def test_the_default_form_can_be_sent_back_to_create_a_node(plain, alice):
    reply = await alice.pubsub.get_node_config(alice.service)
    form = reply["pubsub_owner"]["default"]["form"]
    form["type"] = "submit"
    await alice.pubsub.create_node(alice.service, plain.name, config=form)
    await plain.publish("a")
    assert await plain.ids() == ["a"]


async def test_the_whole_options_form_can_be_edited_and_sent_back(plain, bob):
    await plain.create()
    await bob.pubsub.subscribe(bob.service, plain.name)
    reply = await bob.pubsub.get_subscription_options(bob.service, plain.name, bob.bare)
    form = reply["pubsub"]["options"]["options"]
    form.get_fields()["pubsub#deliver"]["value"] = False
    form["type"] = "submit"
    bare = bob.xmpp.Iq(sto=bob.service, stype="set")
    bare["pubsub"]["options"]["node"] = plain.name
    bare["pubsub"]["options"]["jid"] = bob.bare
    bare["pubsub"]["options"].append(form)
    await bare.send()
    assert (await plain.by(bob).options())["deliver"] in ("0", "false")


async def test_an_owner_manages_access(plain, alice, bob):
    service, node = alice.service, plain.name
    await plain.create(access_model="whitelist")
    await alice.pubsub.modify_affiliations(service, node, [(bob.bare, "member")])
    reply = await bob.pubsub.get_affiliations(service)
    [own] = reply["pubsub"]["affiliations"]
    assert (own["node"], own["affiliation"]) == (node, "member")

    await alice.pubsub.modify_subscriptions(service, node, [(bob.bare, "subscribed")])
    reply = await alice.pubsub.get_node_subscriptions(service, node)
    assert [x["jid"] for x in reply["pubsub_owner"]["subscriptions"]] == [bob.bare]
    await bob.pubsub.unsubscribe(service, node)
    reply = await bob.pubsub.get_subscriptions(service)
    assert list(reply["pubsub"]["subscriptions"]) == []
