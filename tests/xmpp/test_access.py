"""Affiliations, access and publish models (XEP-0060 sections 4, 8.8 and 8.9), and domains."""

import pytest

from tests.harness import OTHER_DOMAIN, StanzaError
from tests.harness.stanzas import refused, tag
from tests.xmpp.node import Node, events, heard

RIGHTS = {
    "owner": {"subscribe", "read", "publish", "configure", "manage", "delete"},
    "publisher": {"subscribe", "read", "publish"},
    "publish-only": {"publish"},
    "member": {"subscribe", "read"},
    "none": set(),
    "outcast": set(),
}


async def rights(node, off_whitelist=False):
    """What the client may do. Reading has its own error if only a whitelist is in the way."""
    requests = {
        "subscribe": node.subscribe,
        "read": node.items,
        "publish": node.publish,
        "configure": lambda: node.configure(title="Mine"),
        "manage": node.affiliations,
        "delete": node.delete,
    }
    granted = set()
    for right, request in requests.items():
        try:
            await request()
            granted.add(right)
        except StanzaError as error:
            closed = off_whitelist and right in ("subscribe", "read")
            assert error.condition == ("not-allowed" if closed else "forbidden"), error
    return granted


@pytest.mark.parametrize("model", ["open", "whitelist"])
async def test_what_each_affiliation_may_do(leaf, bob, model):
    for affiliation, expected in RIGHTS.items():
        node = await leaf.named(f"{leaf.name}.{affiliation}").create(access_model=model)
        await node.affiliate(bob, affiliation)
        if (affiliation, model) == ("none", "open"):
            expected = RIGHTS["member"]
        off_whitelist = (affiliation, model) == ("none", "whitelist")
        assert await rights(node.by(bob), off_whitelist) == expected, affiliation


async def test_refusals_say_why(leaf, bob, carol):
    await leaf.create(access_model="whitelist")
    await leaf.affiliate(carol, "outcast")
    for action in (Node.subscribe, Node.items):
        with refused("not-allowed", "closed-node"):
            await action(leaf.by(bob))
        with refused("forbidden"):
            await action(leaf.by(carol))


async def test_a_publish_only_account_touches_only_its_own_items(leaf, bob):
    await leaf.create()
    await leaf.publish("alice's")
    await leaf.affiliate(bob, "publish-only")
    mine = leaf.by(bob)
    await mine.publish("bob's")
    for request in (mine.retract, mine.publish):
        with refused("forbidden"):
            await request("alice's")
    with refused("forbidden"):
        await mine.purge()
    await mine.retract("bob's")
    assert await leaf.ids() == ["alice's"]


async def test_publish_models(leaf, bob, carol):
    await leaf.create(publish_model="subscribers")
    with refused("forbidden"):
        await leaf.by(bob).publish()
    await leaf.by(bob).subscribe()
    await leaf.by(bob).publish("subscriber")

    await leaf.configure(publish_model="open")
    await leaf.by(carol).publish("anyone")
    await leaf.affiliate(carol, "outcast")
    with refused("forbidden"):
        await leaf.by(carol).publish()
    assert await leaf.ids() == ["subscriber", "anyone"]


@pytest.mark.parametrize("loss", ["outcast", "publish-only", "none", "whitelist", "authorize"])
async def test_losing_the_right_to_read_takes_effect_at_once(leaf, bob, loss):
    await leaf.create(access_model="whitelist" if loss == "none" else "open")
    if loss == "none":
        await leaf.affiliate(bob, "member")
    await leaf.by(bob).subscribe()
    await leaf.publish("before")
    assert await heard(bob) == ["before"]
    if loss in RIGHTS:
        await leaf.affiliate(bob, loss)
    else:
        await leaf.configure(access_model=loss)
    await leaf.publish("after")
    await leaf.retract("before", notify="true")
    assert [event for event in await events(bob) if event[0] != "subscription"] == []

    # XEP-0060 section 6.5.9 has an error for each reason.
    reason = {
        "outcast": ["forbidden"],
        "publish-only": ["forbidden"],
        "none": ["not-allowed", "closed-node"],
        "whitelist": ["not-allowed", "closed-node"],
        "authorize": ["not-authorized", "not-subscribed"],
    }[loss]
    archive = tag("query", xmlns="urn:xmpp:mam:2", node=leaf.name)
    for request in (leaf.by(bob).items, leaf.by(bob).discover, lambda: bob.iq("set", archive)):
        with refused(*reason):
            await request()


async def test_affiliations_are_changed_in_bulk_and_announced(leaf, alice, bob, carol):
    await leaf.create()
    changes = tag("affiliation", jid=bob.bare, affiliation="publisher")
    changes += tag("affiliation", jid=carol.bare.upper(), affiliation="member")
    await leaf.ask_as_owner("set", "affiliations", changes)
    expected = {alice.bare: "owner", bob.bare: "publisher", carol.bare: "member"}
    assert await leaf.affiliations() == expected
    await bob.expect(".//{*}affiliation[@affiliation='publisher']")

    await leaf.ask_as_owner("set", "affiliations", tag("affiliation", jid=carol.bare))
    await leaf.affiliate(bob, "none")
    assert await leaf.affiliations() == {alice.bare: "owner", carol.bare: "member"}


async def test_a_node_always_keeps_an_owner(leaf, alice, bob):
    await leaf.create()
    for affiliation in ("none", "publisher", "outcast"):
        with refused("not-acceptable") as refusal:
            await leaf.affiliate(alice, affiliation)
        unchanged = refusal.value.stanza.find(".//{*}affiliation")
        assert (unchanged.get("jid"), unchanged.get("affiliation")) == (alice.bare, "owner")

    handover = tag("affiliation", jid=alice.bare, affiliation="none")
    handover += tag("affiliation", jid=bob.bare, affiliation="owner")
    await leaf.ask_as_owner("set", "affiliations", handover)
    assert await leaf.by(bob).affiliations() == {bob.bare: "owner"}
    with refused("forbidden"):
        await leaf.delete()


async def test_a_refused_bulk_change_returns_every_entry_that_did_not_apply(leaf, alice, bob):
    await leaf.create()
    changes = tag("affiliation", jid=alice.bare, affiliation="none")
    changes += tag("affiliation", jid=bob.bare, affiliation="member")
    with refused("not-acceptable") as refusal:
        await leaf.ask_as_owner("set", "affiliations", changes)
    returned = {x.get("jid") for x in refusal.value.stanza.findall(".//{*}affiliation")}
    assert (bob.bare in returned) != (bob.bare in await leaf.affiliations())


async def test_management_errors(leaf, bob):
    def requests(node):
        yield node.affiliations()
        yield node.subscribers()
        yield node.affiliate(bob, "owner")
        yield node.set_subscription(bob, "subscribed")

    for request in requests(leaf):
        with refused("item-not-found"):
            await request
    await leaf.create()
    await leaf.affiliate(bob, "publisher")
    for request in requests(leaf.by(bob)):
        with refused("forbidden"):
            await request
    with refused("bad-request"):
        await leaf.affiliate(bob, "emperor")
    with refused("bad-request"):
        await leaf.set_subscription(bob, "devoted")


async def test_an_owner_adds_and_removes_subscribers(leaf, bob):
    await leaf.create()
    await leaf.set_subscription(bob, "subscribed")
    await bob.expect("{*}event/{*}subscription[@subscription='subscribed']")
    assert await leaf.subscribers() == {bob.bare: "subscribed"}
    await leaf.publish("a")
    await leaf.set_subscription(bob, "none")
    await bob.expect("{*}event/{*}subscription[@subscription='none']")
    await leaf.publish("b")
    assert await heard(bob) == ["a"]
    assert await leaf.subscribers() == {}


async def test_notify_sub_tells_the_owner_of_subscribers(leaf, alice, bob):
    await leaf.create(notify_sub=True)
    await leaf.by(bob).subscribe()
    await alice.expect(f".//{{*}}subscription[@jid='{bob.bare}'][@subscription='subscribed']")
    await leaf.by(bob).unsubscribe()
    await alice.expect(f".//{{*}}subscription[@jid='{bob.bare}'][@subscription='none']")


async def test_other_domains_need_an_affiliation(leaf, stranger):
    theirs = leaf.by(stranger)
    for request in (theirs.create, theirs.create_collection, theirs.publish):
        with refused("forbidden"):
            await request()
    await leaf.create(publish_model="open")
    assert await rights(theirs) == set()
    with refused("forbidden"):
        await theirs.discover()
    assert (await Node(stranger).discover()).names == []

    await leaf.affiliate(stranger, "publisher")
    await theirs.subscribe()
    await theirs.publish("a")
    await stranger.expect(".//{*}item[@id='a']")


async def test_the_operator_chooses_the_allowed_domains(
    new_store, paired_server, database, connect
):
    store = new_store(paired_server, database, flags=["--allowed-domain", OTHER_DOMAIN])
    allowed = await Node(await connect(store, f"guest@{OTHER_DOMAIN}"), "guest's").create()
    with refused("forbidden"):
        await allowed.by(await connect(store)).named("local").create()


async def test_an_admin_may_do_everything(leaf, service, connect):
    await leaf.create(access_model="whitelist")
    assert await rights(leaf.by(await connect(service, "admin"))) == RIGHTS["owner"]
