"""XEP-0060 sections 6.1 to 6.4, with leases and presence-based delivery from section 12."""

import pytest

from tests.harness.stanzas import PING, PUBSUB, fields, in_seconds, is_true, refused, tag, text_of
from tests.xmpp.node import Node, eventually, headers, heard, messages


async def test_a_subscriber_hears_until_it_unsubscribes(leaf, bob, carol):
    await leaf.create()
    subscription = await leaf.by(bob).subscribe()
    assert subscription.pop("subid")
    assert subscription == {"node": leaf.name, "jid": bob.bare, "subscription": "subscribed"}
    await leaf.publish("a")
    await leaf.by(bob).unsubscribe()
    await leaf.publish("b")
    assert await heard(bob) == ["a"]
    assert await heard(carol) == []


async def test_a_full_jid_is_notified_alone(plain, bob, service, connect):
    phone = await connect(service, f"{bob.bare}/phone")
    await plain.create()
    await plain.by(bob).subscribe(phone.jid)
    await plain.publish("a")
    assert await heard(phone) == ["a"]
    assert await heard(bob) == []


async def test_subscribe_errors(leaf, bob, carol):
    with refused("item-not-found"):
        await leaf.by(bob).subscribe()
    await leaf.create()
    with refused("bad-request", "invalid-jid"):
        await leaf.by(bob).subscribe(carol.bare)
    with refused("bad-request", "invalid-jid"):
        await leaf.by(bob).subscribe("@@/")
    with refused("bad-request"):
        await leaf.by(bob).ask("set", "subscribe")
    assert await leaf.subscribers() == {}


async def test_a_node_may_refuse_all_subscriptions(plain, bob):
    await plain.create(subscribe=False)
    with refused("feature-not-implemented", "unsupported", feature="subscribe"):
        await plain.by(bob).subscribe()


async def test_unsubscribe_errors(leaf, bob, carol):
    with refused("item-not-found"):
        await leaf.by(bob).unsubscribe()
    await leaf.create()
    with refused("unexpected-request", "not-subscribed"):
        await leaf.by(bob).unsubscribe()
    await leaf.by(bob).subscribe()
    with refused("forbidden"):
        await leaf.by(carol).unsubscribe(bob.bare)
    with refused("not-acceptable", "invalid-subid"):
        await leaf.by(bob).unsubscribe(subid="unknown")
    assert await leaf.subscribers() == {bob.bare: "subscribed"}


async def test_subscribing_again_does_not_double_events(leaf, bob):
    await leaf.create()
    await leaf.by(bob).subscribe()
    await leaf.by(bob).subscribe()
    await leaf.publish("a")
    assert await heard(bob) == ["a"]


async def test_several_subscriptions_of_one_jid_are_told_apart_by_subid(leaf, bob):
    await leaf.create()
    mine = leaf.by(bob)
    first = (await mine.subscribe())["subid"]
    second = (await mine.subscribe(expire=in_seconds(3600)))["subid"]
    assert first != second
    await leaf.publish("a")
    [message] = await messages(bob)
    assert sorted(headers(message, "SubID")) == sorted([first, second])

    for request in (mine.unsubscribe, mine.options):
        with refused("bad-request", "subid-required"):
            await request()
    with refused("not-acceptable", "invalid-subid"):
        await mine.items(subid="unknown")
    assert await mine.ids(subid=first) == ["a"]
    await mine.unsubscribe(subid=first)
    assert [x["subid"] for x in await mine.own("subscriptions")] == [second]


async def test_the_last_item_is_sent_on_subscription_if_configured(leaf, bob, carol):
    await leaf.create(send_last_published_item="on_sub")
    await leaf.publish_all("ab", "latest")
    await leaf.by(bob).subscribe()
    message = await bob.expect(".//{*}item")
    item = message.find(".//{*}item")
    assert (item.get("id"), text_of(item)) == ("b", "latest")
    assert message.find("{urn:xmpp:delay}delay").get("stamp")

    await leaf.configure(send_last_published_item="never")
    await leaf.by(carol).subscribe()
    assert await heard(carol) == []


async def test_the_last_item_is_sent_again_on_presence(leaf, bob):
    await leaf.create(send_last_published_item="on_sub_and_presence")
    await leaf.by(bob).subscribe()
    await leaf.publish("a")
    assert await heard(bob) == ["a"]
    bob.send(tag("presence", to=bob.service))
    await bob.expect(".//{*}item[@id='a']")


async def test_delivery_can_be_paused(leaf, bob):
    await leaf.create()
    mine = leaf.by(bob)
    await mine.subscribe(deliver=False)
    options = await mine.options()
    assert options["FORM_TYPE"] == f"{PUBSUB}#subscribe_options"
    assert not is_true(options["deliver"])
    await leaf.publish("a")
    await mine.set_options(deliver="true")
    await leaf.publish("b")
    assert await heard(bob) == ["b"]


async def test_options_errors(leaf, bob, carol):
    mine = leaf.by(bob)
    with refused("item-not-found"):
        await mine.options()
    await leaf.create()
    with refused("unexpected-request", "not-subscribed"):
        await mine.options()
    await mine.subscribe()
    with refused("forbidden"):
        await leaf.by(carol).options(bob.bare)
    with refused("bad-request", "jid-required"):
        await mine.ask("get", "options")
    with refused("not-acceptable", "invalid-subid"):
        await mine.options(subid="unknown")


@pytest.mark.parametrize("options", [{"deliver": "perhaps"}, {"expire": "soon"}])
async def test_invalid_options_change_nothing(plain, bob, options):
    await plain.create()
    mine = plain.by(bob)
    with refused("bad-request", "invalid-options"):
        await mine.subscribe(**options)
    assert await mine.own("subscriptions") == []
    await mine.subscribe()
    before = await mine.options()
    with refused("bad-request", "invalid-options"):
        await mine.set_options(**options)
    assert await mine.options() == before


async def test_default_options(leaf, bob):
    await leaf.create()
    for target in (leaf.by(bob), Node(bob)):
        assert is_true(fields(await target.ask("get", "default"))["deliver"])


async def test_a_lease_ends_unless_renewed(plain, bob, carol):
    await plain.create()
    await plain.by(bob).subscribe(expire=in_seconds(3600))
    await plain.by(carol).subscribe(expire=in_seconds(3600))
    await plain.publish("a")
    await plain.by(carol).set_options(expire=in_seconds(7200))
    await plain.by(bob).set_options(expire=in_seconds(1))
    await eventually(plain.subscribers, {carol.bare: "subscribed"})
    await plain.publish("b")
    assert await heard(bob) == ["a"]
    assert await heard(carol) == ["a", "b"]


def keep_presence_private(client):
    """Granting the service's request for presence would race with what `announce` says."""
    client.xmpp.roster.auto_authorize = None


async def announce(client, body="", **attributes):
    # Prosody confirms a request for presence with "unavailable", which must have passed first.
    await messages(client)
    client.send(tag("presence", body, to=client.service, **attributes))
    await client.iq("get", PING)


async def test_presence_based_delivery_reaches_only_those_present(leaf, bob):
    keep_presence_private(bob)
    await leaf.create(presence_based_delivery=True)
    await leaf.by(bob).subscribe()
    await announce(bob)
    await leaf.publish("present")
    assert await heard(bob) == ["present"]
    await announce(bob, type="unavailable")
    await leaf.publish("absent")
    assert await heard(bob) == []


async def test_show_values_choose_when_to_be_notified(plain, bob):
    keep_presence_private(bob)
    await plain.create()
    await plain.by(bob).subscribe(show_values=["online", "chat"])
    await announce(bob, "<show>dnd</show>")
    await plain.publish("busy")
    assert await heard(bob) == []
    await announce(bob)
    await plain.publish("online")
    assert await heard(bob) == ["online"]


async def test_a_lease_may_last_while_the_subscriber_is_present(plain, bob):
    await plain.create()
    await announce(bob)
    await plain.by(bob).subscribe(bob.jid, expire="presence")
    assert await plain.subscribers() == {bob.jid: "subscribed"}
    await bob.close()
    await eventually(plain.subscribers, {})
