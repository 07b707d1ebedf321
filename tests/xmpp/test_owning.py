"""XEP-0060 sections 8.1 to 8.5: creating, configuring, deleting and purging nodes."""

import pytest

from tests.harness.stanzas import NODE_CONFIG, fields, is_true, pubsub_form, refused, tag
from tests.xmpp.node import Node, events, heard, messages


async def test_the_creator_owns_the_node_and_its_name(leaf, alice, bob):
    await leaf.create()
    assert await leaf.affiliations() == {alice.bare: "owner"}
    for client in (alice, bob):
        with refused("conflict"):
            await leaf.by(client).create()


async def test_names_differ_by_letter_case(plain):
    await plain.publish("lower")
    await plain.named(plain.name.upper()).publish("upper")
    assert await plain.ids() == ["lower"]


async def test_an_empty_configure_element_means_the_defaults(plain):
    await plain.ask("set", "create", beside="<configure/>")
    defaults = fields(await plain.named(None).ask_as_owner("get", "default"))
    config = await plain.config()
    for name in ("access_model", "publish_model", "max_items", "persist_items", "notify_retract"):
        assert config[name] == defaults[name]


async def test_instant_nodes_get_distinct_names(alice):
    replies = [await Node(alice).ask("set", "create") for _ in range(2)]
    first, second = (reply.find(".//{*}create").get("node") for reply in replies)
    assert first != second
    assert await Node(alice, first).affiliations() == {alice.bare: "owner"}


async def test_configure_may_not_name_a_node_when_creating(plain):
    configure = tag("configure", pubsub_form("node_config", {"title": "x"}), node="other")
    with refused("bad-request"):
        await plain.ask("set", "create", beside=configure)


@pytest.mark.parametrize("model", ["presence", "roster"])
async def test_roster_based_access_models_are_unsupported(leaf, model):
    with refused("not-acceptable", "unsupported-access-model"):
        await leaf.create(access_model=model)
    await leaf.create()
    with refused("not-acceptable", "unsupported-access-model"):
        await leaf.configure(access_model=model)
    reply = await leaf.ask_as_owner("get", "configure")
    offered = reply.findall(".//{*}field[@var='pubsub#access_model']/{*}option/{*}value")
    assert {value.text for value in offered} == {"open", "whitelist", "authorize"}


async def test_a_partial_form_changes_only_its_fields(leaf):
    await leaf.create(title="Hall", max_items=3, notify_config=False)
    before = await leaf.config()
    assert before["FORM_TYPE"] == NODE_CONFIG
    await leaf.configure(description="By the door")
    assert await leaf.config() == before | {"description": "By the door"}
    await leaf.configure(title="", notify_config="true")
    after = await leaf.config()
    assert (after["title"], is_true(after["notify_config"]), after["max_items"]) == ("", True, "3")


async def test_a_cancelled_or_invalid_form_changes_nothing(leaf):
    await leaf.create()
    before = await leaf.config()
    await leaf.ask_as_owner("set", "configure", "<x xmlns='jabber:x:data' type='cancel'/>")
    for name, value in [
        ("max_items", "many"),
        ("max_items", "-1"),
        ("item_expire", "9" * 30),
        ("persist_items", "yes please"),
        ("publish_model", "anarchy"),
        ("publish_node_full", "explode"),
        ("notification_type", "chat"),
    ]:
        with refused("not-acceptable"):
            await leaf.configure(title="Changed", **{name: value})
    assert await leaf.config() == before


@pytest.mark.parametrize("action", ["config", "configure", "delete", "purge"])
async def test_owner_request_errors(leaf, bob, action):
    with refused("item-not-found"):
        await getattr(leaf, action)()
    await leaf.create()
    with refused("forbidden"):
        await getattr(leaf.by(bob), action)()


async def test_configuring_needs_a_node(alice):
    with refused("bad-request", "nodeid-required"):
        await Node(alice).config()


async def test_configuration_changes_are_announced_if_configured(leaf, bob):
    await leaf.create(notify_config=False)
    await leaf.by(bob).subscribe()
    await leaf.configure(title="Quiet")
    assert await events(bob) == []

    await leaf.configure(notify_config=True)
    await messages(bob)
    await leaf.configure(title="Loud")
    [message] = await messages(bob)
    assert message.find(".//{*}configuration").get("node") == leaf.name
    assert fields(message)["title"] == "Loud"

    await leaf.configure(deliver_payloads=False)
    [message] = await messages(bob)
    assert len(message.find(".//{*}configuration")) == 0


async def test_defaults_by_node_type(alice):
    for kind, expected in [(None, "leaf"), ("leaf", "leaf"), ("collection", "collection")]:
        reply = await Node(alice).ask_as_owner("get", "default", type=kind)
        assert fields(reply)["node_type"] == expected


async def test_deleting_leaves_nothing_for_the_next_node_of_that_name(leaf, bob, carol):
    await leaf.create(title="Old")
    await leaf.publish("old")
    await leaf.affiliate(carol, "publisher")
    await leaf.by(bob).subscribe()
    await leaf.delete()
    assert await events(bob) == [("delete", leaf.name)]
    assert await Node(bob).own("subscriptions") == []

    await leaf.create()
    await leaf.publish("new")
    assert await leaf.ids() == ["new"]
    assert (await leaf.config())["title"] == ""
    assert carol.bare not in await leaf.affiliations()
    assert await heard(bob) == []


async def test_a_deletion_may_name_a_successor(leaf, bob):
    uri = "xmpp:pubsub.example.org?;node=successor"
    await leaf.create()
    await leaf.by(bob).subscribe()
    await leaf.ask_as_owner("set", "delete", tag("redirect", uri=uri))
    message = await bob.expect("{*}event/{*}delete")
    assert message.find(".//{*}redirect").get("uri") == uri


async def test_a_deletion_may_be_silent(plain, bob):
    await plain.create(notify_delete=False)
    await plain.by(bob).subscribe()
    await plain.delete()
    assert await events(bob) == []


async def test_a_purge_is_one_event(leaf, bob):
    await leaf.create(notify_retract=True)
    await leaf.publish_all("abc")
    await leaf.by(bob).subscribe()
    await leaf.purge()
    assert await events(bob) == [("purge", leaf.name)]
    assert (await leaf.page(max=10)).count == 0
    await leaf.publish("d")
    assert await leaf.ids() == ["d"]
