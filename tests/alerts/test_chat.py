"""Alerts in chats and rooms, through servers that keep messages for those who are offline."""

import asyncio
from xml.sax.saxutils import escape

import pytest

from tests.alerts.support import alert, changes, destination, firing
from tests.harness import DOMAIN, TIMEOUT, Ejabberd, Prosody, Store
from tests.harness.client import StanzaError
from tests.http.api import Api
from tests.privacy.support import make_private
from tests.xmpp.node import Node
from tests.xmpp_ext.extensions import ask

BODY = "{jabber:client}body"
ROOMS = f"rooms.{DOMAIN}"
DISCO = "<query xmlns='http://jabber.org/protocol/disco#info'/>"


def prosody_with_chat(text):
    return text.replace('"offline", ', "") + f'Component "{ROOMS}" "muc"\n'


def ejabberd_with_chat(text):
    return text + "  mod_offline: {}\n  mod_muc:\n    host: rooms.@HOST@\n"


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def service(request):
    if request.param == "sqlite":
        server, database = Prosody(slots=1, edit=prosody_with_chat), None
    else:
        server = Ejabberd(slots=1, edit=ejabberd_with_chat)
        database = request.getfixturevalue("postgres").create_database()
    with server, Store(server, database, flags=["--admin", f"admin@{DOMAIN}"]) as store:
        yield store
        assert "panicked at" not in store.log


@pytest.fixture
def api(service, alice):
    return Api.of(service, alice.bare)


async def told(client):
    message = await client.expect(BODY)
    assert message.get("type") == "chat"
    return message.findtext(BODY)


async def say(client, text):
    client.send(f"<message type='chat' to='{client.service}'><body>{escape(text)}</body></message>")
    return await told(client)


async def test_the_owner_is_told_and_can_reply(service, api, alice, node):
    source = f"{node}/in"
    api.publish(source, "-19", query={"attr.unit": "Cel"})
    definition = {"kind": "alert", "from": source, "to": f"{node}/out", "where": "value > -15"}
    told_whom = {"notify": [{"xmpp": alice.bare}], "message": "<b>{value}</b> & {nothing}"}
    await ask(alice, "set", "processor", definition | told_whom, name=node)
    api.publish(source, "-12", query={"attr.unit": "Cel"})
    assert (await told(alice)).splitlines() == [
        f"FIRING {node}: <b>-12</b> & {{nothing}} ({source})",
        f"{service.url}/#/nodes/{source}",
    ]
    assert await say(alice, "Ack") == f"Acknowledged {node}."
    assert f"acknowledged by {alice.bare}" in await say(alice, "status")
    assert (await say(alice, f"get {source}")).startswith(f"{source}: -12 °C, ")
    assert alice.bare in (await ask(alice, "get", "alerts"))[0].text
    assert "one word" in await say(alice, "mute 2 hours")

    api.publish(source, "-20")
    assert (await told(alice)).startswith(f"RESOLVED {node}: {source} is -20")
    destination(api, node, lambda each: each["backlog"] == 0)
    assert await say(alice, "mute 2h") == f"Muted {node} for 2h."
    api.publish(source, "-1")
    changes(api, node, 3)
    assert firing(api, node)[0]["muted_until"]
    await ask(alice, "set", "alert", {"action": "unmute"}, name=node)
    assert (await told(alice)).startswith(f"STILL FIRING {node}: <b>-1</b>")


async def test_somebody_offline_gets_it_later(service, api, connect, node, unique):
    away, nobody = service.server.register(unique("away")), f"{unique('nobody')}@{DOMAIN}"
    api.publish(f"{node}/in", "7")
    alert(api, node, where="value > 0", notify=[{"xmpp": nobody}, {"xmpp": away}])
    assert destination(api, node, lambda each: each["last_success"], 1)["backlog"] == 0
    assert (await told(await connect(service, away))).startswith(f"FIRING {node}: {node}/in is 7")
    bounced = destination(api, node, lambda each: each["last_error"])
    assert (bounced["backlog"], "service-unavailable" in bounced["last_error"]) == (1, True)
    api.delete(f"processors/{node}")


async def test_others_hear_only_what_they_may_read_and_can_stop(service, api, alice, bob, node):
    ward, member = f"{node}/in", Api.of(service, bob.bare)
    for bed in "abc":
        api.publish(f"{ward}/{bed}", "0")
    make_private(api, ward)
    for bed in "bc":
        api.affiliate(f"{ward}/{bed}", member, "member")
    both = [{"xmpp": bob.bare}, {"xmpp": alice.bare}]
    assert "may not read" in alert(api, node, where="value > 0", notify=both)["warnings"][0]
    api.publish(f"{ward}/a", "1")
    api.publish(f"{ward}/b", "2")
    assert f"{ward}/b is 2" in await told(bob)
    assert (await say(bob, "status")).startswith("1 firing:")
    assert (await say(bob, f"get {ward}/a")).startswith("That did not work")
    destination(api, node, lambda each: each["last_success"])
    assert await say(bob, "ack") == f"Acknowledged {node}."
    assert [each["acknowledged_by"] for each in firing(api, node)] == [None, bob.bare]
    assert await say(bob, f"mute {node} 5m") == f"Muted {node} for 5m."
    assert "muted_until" not in api.get(f"processors/{node}")

    assert "no more messages" in await say(bob, "stop")
    alert(api, node, where="value > 0", notify=both[1:])
    assert alert(api, node, where="value > 0", notify=both)["destinations"][0]["state"] == "stopped"
    api.publish(f"{ward}/b", "0")
    await alice.expect(lambda stanza: stanza.findtext(BODY, "").startswith("RESOLVED"))
    assert await say(bob, "unmute") == f"Unmuted {node}."
    assert "again" in await say(bob, "start")
    api.publish(f"{ward}/c", "3")
    assert f"{ward}/c is 3" in await told(bob)

    Api.of(service, "admin").delete(f"accounts/{bob.bare}")
    assert api.get(f"processors/{node}")["notify"] == both[1:]


async def test_a_bot_that_answers_the_help_is_left_unanswered(alice):
    for _ in range(3):
        assert "mute 2h" in await say(alice, "I did not understand")
    alice.send(f"<message type='chat' to='{alice.service}'><body>Nor this</body></message>")
    assert await say(alice, "status") == "Nothing is firing."


async def test_a_room_is_told_but_never_created(service, api, alice, bob, node, unique):
    room, missing = f"{node}@{ROOMS}", f"{unique('missing')}@{ROOMS}"
    heard = asyncio.Queue()
    alice.xmpp.add_event_handler("message", heard.put_nowait)
    alice.send(
        f"<presence to='{room}/alice'><x xmlns='http://jabber.org/protocol/muc'/></presence>"
    )
    instant = "<x xmlns='jabber:x:data' type='submit'/>"
    owner = "http://jabber.org/protocol/muc#owner"
    await alice.iq("set", f"<query xmlns='{owner}'>{instant}</query>", to=room)

    async def said_in_room():
        message = await asyncio.wait_for(heard.get(), TIMEOUT)
        return message["body"] if message["from"].resource == service.domain else None

    async def next_in_room():
        while not (body := await said_in_room()):
            pass
        return body

    api.publish(f"{node}/in", "7")
    alert(api, node, where="value > 0", notify=[{"room": room}, {"room": missing}])
    assert (await next_in_room()).startswith(f"FIRING {node}: {node}/in is 7")
    assert (
        "cannot find the room" in destination(api, node, lambda x: x["last_error"], 1)["last_error"]
    )
    with pytest.raises(StanzaError):
        await alice.iq("get", DISCO, to=missing)

    kick = f"<item nick='{service.domain}' role='none'/>"
    await alice.iq(
        "set", f"<query xmlns='{owner.replace('owner', 'admin')}'>{kick}</query>", to=room
    )
    api.publish(f"{node}/in", "0")
    assert (await next_in_room()).startswith("RESOLVED")
    api.delete(f"processors/{node}")

    member = Api.of(service, bob.bare)
    make_private(api, node)
    api.affiliate(node, member, "member")
    alert(member, node, where="value > 0", to=f"{node}-out", notify=[{"room": room}])
    [refused] = member.post(f"alerts/{node}", {"action": "test"})["destinations"]
    assert "may not read" in refused["last_error"]
    api.patch(f"affiliations/{node}", {room: "member"})
    api.publish(f"{node}/in", "9")
    assert (await next_in_room()).startswith(f"FIRING {node}: {node}/in is 9")


async def test_include_body_makes_a_subscription_readable(api, alice, bob, node):
    api.create(node, content_type="text/plain", attributes={"unit": "%"})
    await Node(alice, node).subscribe(include_body=True)
    await Node(bob, node).subscribe()
    api.publish(node, "41")
    with_body, without = [await each.expect(".//{*}items") for each in (alice, bob)]
    assert (with_body.findtext(BODY), without.findtext(BODY)) == (f"{node}: 41 %", None)
