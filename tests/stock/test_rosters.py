"""The presence and roster access models, and purge_offline."""

import asyncio

from tests.harness import DOMAIN, StanzaError
from tests.harness.stanzas import PUBSUB, refused, tag
from tests.xmpp.node import Node, eventually


async def set_contact(owner, contact, *groups, subscription=None):
    listed = "".join(tag("group", group) for group in groups)
    item = tag("item", listed, jid=contact.bare, subscription=subscription)
    await owner.iq("set", tag("query", item, xmlns="jabber:iq:roster"), to=owner.bare)


async def reads(node):
    try:
        await node.items()
    except StanzaError:
        return False
    return True


async def test_contacts_read_until_they_are_removed(stock_store, connect, unique, node):
    owner, friend, sister = [await connect(stock_store) for _ in range(3)]
    assert {f"{PUBSUB}#access-presence", f"{PUBSUB}#access-roster"} <= await Node(owner).features()
    await set_contact(owner, sister, "Family")
    await set_contact(owner, friend, "Friends")
    mood = await Node(owner, node).create(access_model="presence")
    place = await mood.named(unique("place")).create(
        access_model="roster", roster_groups_allowed=["Family"]
    )
    form = await place.ask_as_owner("get", "configure")
    offered = form.findall(".//{*}field[@var='pubsub#roster_groups_allowed']/{*}option/{*}value")
    assert [value.text for value in offered] == ["Family", "Friends"]

    def status(leaf, client):
        return stock_store.http(client.bare).get(f"/api/v1/items/{leaf.name}").status_code

    await place.by(sister).subscribe()
    with refused("not-authorized", "not-in-roster-group"):
        await place.by(friend).items()
    with refused("not-authorized", "presence-subscription-required"):
        await mood.by(friend).subscribe()
    assert [status(place, sister), status(place, friend), status(mood, friend)] == [200, 403, 403]
    await place.publish("home")
    await sister.expect(".//{*}item[@id='home']")
    readers = stock_store.http(owner.bare).get(f"/api/v1/readers/{place.name}").json()["readers"]
    assert {x["jid"] for x in readers if "roster" in x["why"]} == {sister.bare}

    # slixmpp approves the request for the owner.
    friend.send(tag("presence", type="subscribe", to=owner.bare))
    await set_contact(owner, sister, subscription="remove")
    await eventually(lambda: reads(mood.by(friend)), True)
    await eventually(place.subscribers, {})
    assert [status(place, sister), status(mood, sister), status(mood, friend)] == [403, 403, 200]

    ward = await mood.named(unique("ward")).create_collection(private=True)
    await mood.configure(collection=ward.name)
    assert not await reads(mood.by(friend))


async def test_a_publishers_items_go_when_it_does(stock_store, connect, node):
    owner, guest = await connect(stock_store), await connect(stock_store)
    phone = await connect(stock_store, f"{guest.bare}/phone")
    leaf = await Node(owner, node).create(purge_offline=True, publish_model="open")
    await leaf.publish("owner's")
    await leaf.by(guest).publish("guest's")
    phone.send("<presence type='unavailable'/>")
    await leaf.by(phone).publish("phone's")
    assert await leaf.ids() == ["owner's", "guest's", "phone's"]
    guest.send("<presence type='unavailable'/>")
    await eventually(leaf.ids, ["owner's"])
    await owner.close()
    await eventually(leaf.by(guest).ids, [])


async def test_only_a_host_grants_the_privilege(stock_prosody, new_store, connect):
    store = new_store(stock_prosody, start=False)
    store.domain = f"context9.{DOMAIN}"
    await asyncio.to_thread(store.start)
    user = await connect(store)
    grant = tag("privilege", tag("perm", access="roster", type="get"), xmlns="urn:xmpp:privilege:2")
    user.send(tag("message", grant, to=store.domain))
    assert f"{PUBSUB}#access-roster" not in await Node(user).features()
    for setting in ({"access_model": "presence"}, {"purge_offline": True}):
        refusal = store.http().put("/api/v1/nodes/a", json=setting)
        assert "XEP-0356" in refusal.json()["detail"]
