"""Filtered, paced, bundled and durable subscriptions."""

from tests.harness.stanzas import CTXSTORE, PUBSUB, form, refused, tag
from tests.xmpp.node import eventually, heard
from tests.xmpp_ext.extensions import ask, documents, expect, get, ids, items, subscribe


async def start(node, **options):
    """Subscribes durably, and returns the cursor that was acknowledged last."""
    result = await subscribe(node, durable="d", **options)
    return result.find(f"{{{CTXSTORE}}}ack").get("cursor")


async def receive(client, cursor):
    """The delivery that follows `cursor`."""
    while (delivery := await expect(client, "delivery")).get("previous") != cursor:
        pass
    return delivery


async def acknowledge(client, cursor):
    return (await ask(client, "set", "ack", durable="d", cursor=cursor)).get("cursor")


async def test_a_filter_on_a_collection_chooses_items_at_any_depth(home, bob):
    with refused("bad-request", "invalid-options"):
        await subscribe(home.by(bob), where="value >")
    await subscribe(home.by(bob), where="value > 20")
    deep = await (await home.child("hall").create_collection()).child("temp").create()
    for value in ("19", "21"):
        await deep.publish(value, value)
    assert await heard(bob) == ["21"]


async def test_pacing_drops_items_but_never_the_latest(temp, bob):
    await subscribe(temp.by(bob), min_interval=0.5)
    await temp.publish_all([str(n) for n in range(40)])
    await bob.expect(".//{*}item[@id='39']")
    assert len(await heard(bob)) < 39


async def test_on_change_skips_repeats(temp, bob):
    await subscribe(temp.by(bob), on_change=True)
    for item_id, value in zip("abcd", "1122", strict=True):
        await temp.publish(item_id, value)
    await temp.publish("end", "3")
    await bob.expect(".//{*}item[@id='end']")
    assert await heard(bob) == ["a", "c"]


async def test_a_large_bundle_comes_in_parts(home, bob):
    names = [f"{n:02}" for n in range(70)]
    for name in names:
        await home.child(name).publish(name, "x" * 4000)
    await subscribe(home.by(bob), bundle_every=1)
    first, second = await expect(bob, "bundle"), await expect(bob, "bundle")
    assert (first.get("more"), second.get("more")) == ("true", None)
    assert sorted(ids(first) + ids(second)) == names


async def test_silence_raises_a_stale_event(temp, bob):
    await temp.by(bob).subscribe()
    setting = form(f"{PUBSUB}#node_config", {f"{{{CTXSTORE}}}expect-every": 1})
    await temp.ask_as_owner("set", "configure", setting)
    await temp.publish()
    assert (await expect(bob, "stale")).get("node") == temp.name


async def test_a_durable_subscription_resumes_on_another_resource(temp, bob, service, connect):
    await temp.publish_all("abc")
    first = await receive(bob, await start(temp.by(bob), start="beginning"))
    assert ids(first) == ["a"]
    cursor = first.get("cursor")
    assert await acknowledge(bob, cursor) == cursor
    await bob.close()
    await temp.publish("d")

    [listed] = documents(await get(temp.client, "subscribers", node=temp.name))
    assert (listed["options"]["durable"], listed["progress"]["lag"]) == ("d", 3)

    phone = await connect(service, f"{bob.bare}/phone")
    assert await start(temp.by(phone)) == cursor
    for expected in "bcd":
        delivery = await receive(phone, cursor)
        assert ids(delivery) == [expected]
        cursor = delivery.get("cursor")
    await acknowledge(phone, cursor)
    assert await acknowledge(phone, first.get("cursor")) == cursor
    [own] = documents(await get(phone, "subscriptions"))
    assert (own["jid"], own["progress"]["lag"]) == (phone.jid, 0)


async def test_what_is_not_acknowledged_comes_again(temp, bob):
    cursor = await start(temp.by(bob))
    await temp.publish("a")
    deliveries = [await receive(bob, cursor) for _ in range(2)]
    assert [ids(delivery) for delivery in deliveries] == [["a"], ["a"]]


async def test_retention_shows_as_a_gap(home, bob, service, connect):
    short = await home.child("short").create(max_items=1)
    cursor = await start(short.by(bob))
    await bob.close()
    for item_id in "ab":
        await short.publish(item_id)
    phone = await connect(service, f"{bob.bare}/phone")
    assert await start(short.by(phone)) == cursor
    gap = await receive(phone, cursor)
    assert [node.get("node") for node in gap.find("{*}gap")] == [short.name]
    assert [x.get("id") for x in items(await receive(phone, gap.get("cursor")))] == ["b"]


async def test_acknowledgements_and_lag_are_checked(temp, bob):
    with refused("unexpected-request", "not-subscribed"):
        await acknowledge(bob, "0-0")
    await start(temp.by(bob))
    with refused("bad-request"):
        await acknowledge(bob, "soon")
    with refused("forbidden"):
        await get(bob, "subscribers", node=temp.name)


async def test_only_a_final_bounce_ends_a_subscription(temp, bob):
    def bounce(condition):
        reason = tag(condition, xmlns="urn:ietf:params:xml:ns:xmpp-stanzas")
        bob.send(tag("message", tag("error", reason, type="cancel"), type="error", to=bob.service))

    await temp.by(bob).subscribe(bob.jid)
    bounce("service-unavailable")
    assert len(await temp.by(bob).own("subscriptions")) == 1
    bounce("gone")
    await eventually(temp.subscribers, {})
