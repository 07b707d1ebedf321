"""Processors, the directory and on-demand sources over XMPP."""

import asyncio

from tests.harness.stanzas import CTXSTORE, PING, fields, refused
from tests.xmpp_ext.extensions import ask, documents, expect, get, ids, subscribe


async def next_call(client, kind):
    while (call := documents(await expect(client, "call"))[0])["type"] != kind:
        pass
    return call


async def test_a_route_is_declared_listed_and_removed(home, temp, alice, bob):
    target = await home.named(f"{home.name}.out").create()
    await target.subscribe()
    route = {"kind": "route", "from": temp.name, "to": target.name, "set": {"twice": "value * 2"}}
    [declared] = documents(await ask(alice, "set", "processor", route, name="r"))
    assert (declared["name"], declared["state"]) == ("r", "running")
    await temp.publish(text="21")
    assert fields(await alice.expect(".//{*}item"))["twice"] == "42"

    assert documents(await get(alice, "processor", name="r"))[0]["stats"]["published"] == 1
    assert [x["name"] for x in documents(await get(alice, "processors"))] == ["r"]
    with refused("forbidden"):
        await get(bob, "processor", name="r", owner=alice.bare)
    with refused("bad-request"):
        await ask(alice, "set", "processor", route | {"wher": "x"}, name="r")
    await ask(alice, "set", "delete-processor", name="r")
    with refused("item-not-found"):
        await get(alice, "processor", name="r")


async def test_a_group_lists_and_messages_its_members(home, temp, alice, bob):
    changes = await home.named(f"{home.name}.changes").create(content_type="application/json")
    await changes.subscribe()
    await temp.affiliate(bob, "publisher")
    group = {"kind": "group", "from": home.name, "to": changes.name, "where": "value > 30"}
    await ask(alice, "set", "processor", group, name="hot")
    await temp.by(bob).publish(text="31")
    await alice.expect(".//{*}item")
    assert [x["node"] for x in documents(await get(alice, "members", name="hot"))] == [temp.name]

    told = await ask(alice, "set", "tell", "open a &lt;window&gt;", name="hot")
    assert documents(told) == [{"recipients": [bob.bare]}]
    message = await bob.expect(f"{{{CTXSTORE}}}call")
    assert message.findtext("{*}body") == "open a <window>"


async def test_the_directory_is_listed_and_watched(home, temp, alice, bob):
    await subscribe(home.by(bob), directory=True)
    await ask(alice, "set", "register", {"nodes": [temp.name]}, name="sensor")
    [row] = documents(await expect(bob, "join"))
    assert (row["node"], row["jid"], row["name"]) == (temp.name, alice.bare, "sensor")
    assert documents(await get(bob, "directory", node=home.name)) == [row]
    await ask(alice, "set", "unregister", name="sensor")
    assert documents(await expect(bob, "leave")) == [row]


async def test_a_producer_hears_of_demand_but_not_of_passive_subscribers(temp, alice, bob, carol):
    await subscribe(temp.by(carol), passive=True)
    entry = {"nodes": [temp.name], "on_demand": True}
    assert documents(await ask(alice, "set", "register", entry, name="s"))[0]["demand"] == []
    await subscribe(temp.by(bob), min_interval=5)
    while not (demand := (await next_call(alice, "demand"))["demand"]):
        pass
    assert [(x["consumers"], x["interval"]) for x in demand] == [(1, 5)]


async def test_a_request_for_fresh_values_holds_up_nothing(home, temp, alice):
    other = await home.child("other").create()
    await ask(alice, "set", "register", {"nodes": [temp.name], "on_demand": True}, name="s")
    query = {"nodes": [temp.name, other.name], "timeout": 25}
    answer = asyncio.ensure_future(get(alice, "fresh", query))
    assert (await next_call(alice, "read"))["nodes"] == [temp.name]
    await alice.iq("get", PING)
    assert not answer.done()
    await temp.publish("now")
    fresh = await answer
    assert ids(fresh) == ["now"]
    assert documents(fresh) == [{"silent": [], "unserved": [other.name], "refused": []}]
