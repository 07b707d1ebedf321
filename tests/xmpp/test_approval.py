"""The `authorize` access model (XEP-0060 sections 8.6 and 8.7)."""

import pytest

from tests.harness.stanzas import PUBSUB, fields, form, refused, tag
from tests.xmpp.node import events, heard

AUTHORIZATION = f"{PUBSUB}#subscribe_authorization"
APPROVAL_FORM = "{jabber:x:data}x[@type='form']"


@pytest.fixture
async def request_form(leaf, alice, bob):
    """The message that asks alice whether bob may subscribe."""
    await leaf.create(access_model="authorize")
    assert (await leaf.by(bob).subscribe())["subscription"] == "pending"
    return await alice.expect(APPROVAL_FORM)


def answer(client, request, allow, kind="submit"):
    values = fields(request) | {"allow": allow}
    del values["FORM_TYPE"]
    reply = form(AUTHORIZATION, {f"pubsub#{name}": value for name, value in values.items()}, kind)
    client.send(tag("message", reply, to=client.service, id=request.get("id")))


def command(client, body="", **attributes):
    namespace, node = "http://jabber.org/protocol/commands", f"{PUBSUB}#get-pending"
    return client.iq("set", tag("command", body, xmlns=namespace, node=node, **attributes))


async def states(node):
    return [each["subscription"] for each in await node.own("subscriptions")]


async def test_a_pending_subscriber_gets_nothing(leaf, bob, request_form):
    values = fields(request_form)
    assert values["FORM_TYPE"] == AUTHORIZATION
    assert (values["node"], values["subscriber_jid"]) == (leaf.name, bob.bare)
    await leaf.publish("secret")
    assert await heard(bob) == []
    assert await states(leaf.by(bob)) == ["pending"]
    with refused("not-authorized", "not-subscribed"):
        await leaf.by(bob).items()
    with refused("not-authorized", "pending-subscription"):
        await leaf.by(bob).subscribe()


async def test_approval_lasts_until_the_owner_ends_it(leaf, alice, bob, request_form):
    answer(alice, request_form, "true")
    await bob.expect("{*}event/{*}subscription[@subscription='subscribed']")
    await leaf.publish("a")
    assert await heard(bob) == ["a"]
    assert await leaf.by(bob).ids() == ["a"]
    await leaf.set_subscription(bob, "none")
    with refused("not-authorized", "not-subscribed"):
        await leaf.by(bob).items()


async def test_denial(leaf, alice, bob, request_form):
    answer(alice, request_form, "0")
    await bob.expect("{*}event/{*}subscription[@subscription='none']")
    assert await states(leaf.by(bob)) == []


async def test_cancelling_or_approving_oneself_changes_nothing(leaf, alice, bob, request_form):
    answer(alice, request_form, "true", kind="cancel")
    answer(bob, request_form, "true")
    await events(alice)
    await events(bob)
    assert await states(leaf.by(bob)) == ["pending"]


@pytest.mark.parametrize(("affiliation", "state"), [("publisher", ["subscribed"]), ("outcast", [])])
async def test_an_affiliation_settles_the_request(leaf, bob, request_form, affiliation, state):
    await leaf.affiliate(bob, affiliation)
    assert await states(leaf.by(bob)) == state


async def test_a_member_needs_no_approval(leaf, bob):
    await leaf.create(access_model="authorize")
    await leaf.affiliate(bob, "member")
    assert (await leaf.by(bob).subscribe())["subscription"] == "subscribed"


async def test_get_pending_sends_the_forms_again(leaf, alice, bob, request_form):
    reply = await command(alice, action="execute")
    session = reply.find("{*}command")
    assert session.get("status") == "executing"
    assert [x.text for x in session.findall(".//{*}option/{*}value")] == [leaf.name]

    def choose(client, name):
        choice = form(None, {"pubsub#node": name})
        return command(client, choice, action="execute", sessionid=session.get("sessionid"))

    with refused("forbidden"):
        await choose(bob, leaf.name)
    with refused("item-not-found"):
        await choose(alice, "missing")
    assert (await choose(alice, leaf.name)).find("{*}command").get("status") == "completed"
    answer(alice, await alice.expect(APPROVAL_FORM), "1")
    await bob.expect("{*}event/{*}subscription[@subscription='subscribed']")
