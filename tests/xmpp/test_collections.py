"""XEP-0248, and how names and affiliations follow the tree."""

import pytest

from tests.harness.stanzas import refused, tag, unsupported
from tests.xmpp.node import Node, events, headers, heard, messages

EVERY_ITEM = {"subscription_type": "items", "subscription_depth": "all"}


@pytest.fixture
async def home(leaf):
    """A collection whose `child(...).create()` makes plain or typed leaves."""
    return await leaf.create_collection()


async def parent(node):
    return (await node.config())["collection"]


async def test_the_parent_is_the_named_one_or_the_longest_prefix_or_the_root(home):
    hall = await home.child("hall").create_collection()
    assert await parent(home) == ""
    assert await parent(await hall.child("door").create()) == hall.name
    orphan = await home.child("attic/lamp").create()
    assert await parent(orphan) == home.name
    assert await parent(await home.child("cellar").create(collection=hall.name)) == hall.name

    attic = await home.child("attic").create_collection()
    assert await parent(orphan) == home.name
    assert (await attic.discover()).names == []


async def test_a_collection_holds_no_items(plain):
    await plain.create_collection()
    with unsupported("publish"):
        await plain.publish()
    with unsupported("persistent-items"):
        await plain.purge()


async def test_item_events_name_the_leaf_and_the_collection(home, bob):
    door = await home.child("door").create(notify_retract=True)
    await home.by(bob).subscribe(subscription_type="items")
    await door.publish("a")
    [message] = await messages(bob)
    assert message.find(".//{*}items").get("node") == door.name
    assert headers(message, "Collection") == [home.name]
    await door.retract("a")
    await door.purge()
    await home.child("window").create()
    assert await events(bob) == [("retract", door.name, "a"), ("purge", door.name)]


@pytest.mark.parametrize(("depth", "ids"), [(0, ""), (1, "1"), (2, "12"), ("all", "123")])
async def test_subscription_depth(home, bob, depth, ids):
    await home.by(bob).subscribe(subscription_type="items", subscription_depth=depth)
    level = home
    for item_id in "123":
        await (await level.child("leaf").create()).publish(item_id)
        level = await level.child("deeper").create_collection()
    assert await heard(bob) == list(ids)


async def test_the_default_subscription_is_to_first_level_nodes(home, bob):
    await home.by(bob).subscribe()
    options = await home.by(bob).options()
    assert (options["subscription_type"], options["subscription_depth"]) == ("nodes", "1")
    hall = await home.child("hall").create_collection()
    await hall.child("too-deep").create()
    door = await home.child("door").create(notify_config=True)
    await door.publish()
    await door.configure(title="Door")
    await door.delete()
    assert await events(bob) == [
        ("create", hall.name),
        ("create", door.name),
        ("configuration", door.name),
        ("delete", door.name),
    ]


async def test_a_subscription_to_all_hears_of_nodes_and_items(home, bob):
    await home.by(bob).subscribe(subscription_type="all")
    door = await home.child("door").create()
    await door.publish("a")
    assert await events(bob) == [("create", door.name), ("item", door.name, "a")]


async def test_one_subscription_per_type(plain, bob):
    mine = (await plain.create_collection()).by(bob)
    await mine.subscribe(subscription_type="nodes")
    await mine.subscribe(subscription_type="items", subscription_depth=1)
    with refused("conflict"):
        await mine.subscribe(**EVERY_ITEM)


async def test_the_root_can_be_subscribed_to_but_not_deleted(leaf, bob):
    await Node(bob).subscribe(**EVERY_ITEM)
    await leaf.create()
    await leaf.publish("a")
    await Node(bob).unsubscribe()
    await leaf.publish("b")
    assert await heard(bob) == ["a"]
    with refused("not-allowed"):
        await Node(bob).delete()


async def test_a_node_moves_by_configuration(home, bob):
    other = await home.named(f"{home.name}.other").create_collection()
    door = await home.child("door").create()
    await home.by(bob).subscribe(**EVERY_ITEM)
    await door.configure(collection=other.name)
    await door.publish("away")
    assert (await other.config())["children"] == door.name
    assert (await home.discover()).names == []

    await home.configure(children=[door.name])
    await door.publish("back")
    assert await parent(door) == home.name
    assert await heard(bob) == ["back"]


async def test_associate_and_dissociate(home, bob):
    loose = await home.named(f"{home.name}.loose").create()
    await home.by(bob).subscribe()
    await home.ask_as_owner("set", "collection", tag("associate", node=loose.name))
    assert await parent(loose) == home.name
    await home.ask_as_owner("set", "collection", tag("dissociate", node=loose.name))
    assert await parent(loose) == ""
    moves = [event for event in await events(bob) if event[0] != "configuration"]
    assert moves == [("associate", home.name, loose.name), ("dissociate", home.name, loose.name)]
    with refused("bad-request"):
        await home.ask_as_owner("set", "collection", tag("dissociate", node=loose.name))


async def test_the_tree_stays_a_tree(home):
    hall = await home.child("hall").create_collection()
    corner = await hall.child("corner").create_collection()
    door = await home.child("door").create()
    for node, change in [
        (home, {"collection": home.name}),
        (home, {"collection": corner.name}),
        (corner, {"children": [home.name]}),
        (hall, {"collection": door.name}),
        (door, {"children": [hall.name]}),
        (hall, {"node_type": "leaf"}),
    ]:
        with refused("not-allowed", "invalid-options"):
            await node.configure(**change)
    with refused("not-acceptable"):
        await door.configure(collection=[hall.name, corner.name])
    with refused("item-not-found"):
        await door.configure(collection="missing")
    assert [await parent(x) for x in (home, hall, door)] == ["", home.name, home.name]


async def test_children_max(plain):
    await plain.create_collection(children_max=1)
    await plain.child("first").create()
    with refused("not-allowed", "max-nodes-exceeded"):
        await plain.child("second").create()


async def test_the_children_of_a_deleted_collection_move_up_with_their_access(home, bob, carol):
    hall = await home.child("hall").create_collection()
    await hall.affiliate(bob, "outcast")
    door = await hall.child("door").create()
    await door.publish("kept")
    await hall.delete()
    assert await parent(door) == home.name
    assert await door.by(carol).ids() == ["kept"]
    with refused("forbidden"):
        await door.by(bob).items()


async def test_a_new_node_starts_as_closed_as_its_collection(leaf, bob):
    await leaf.create_collection(access_model="whitelist")
    automatic = leaf.child("automatic")
    await automatic.publish(payload="<note xmlns='urn:example:note'/>")
    for node in (automatic, await leaf.child("created").create()):
        with refused("not-allowed", "closed-node"):
            await node.by(bob).items()


async def test_creating_inside_takes_the_right_to_publish(home, bob):
    inside, outside = home.by(bob).child("door"), home.by(bob).named(f"{home.name}.outside")
    await outside.create()
    for request in (inside.create, inside.publish, lambda: outside.configure(collection=home.name)):
        with refused("forbidden"):
            await request()
    await home.affiliate(bob, "publisher")
    await inside.create()


async def test_nobody_adopts_the_node_of_another(home, bob):
    theirs = await home.by(bob).named(f"{home.name}.private").create(access_model="whitelist")
    with refused("forbidden"):
        await home.configure(children=[theirs.name])
    with refused("forbidden"):
        await home.ask_as_owner("set", "collection", tag("associate", node=theirs.name))


async def test_affiliations_reach_descendants(home, bob):
    hall = await home.child("hall").create_collection()
    door = await hall.child("door").create(access_model="whitelist")
    await home.affiliate(bob, "publisher")
    await door.by(bob).subscribe()
    await door.by(bob).publish("inherited")
    assert await heard(bob) == ["inherited"]

    await hall.configure(collection="")
    await door.publish("moved away")
    assert await heard(bob) == []
    with refused("not-allowed", "closed-node"):
        await door.by(bob).items()


async def test_an_outcast_of_a_collection_is_kept_from_its_open_leaves(home, bob):
    door = await home.child("door").create()
    await door.by(bob).subscribe()
    await home.affiliate(bob, "outcast")
    await door.publish()
    assert await heard(bob) == []
    with refused("forbidden"):
        await door.by(bob).items()


async def test_a_collection_reveals_nothing_of_a_closed_leaf(home, bob):
    await home.by(bob).subscribe(subscription_type="all", subscription_depth="all")
    private = await home.child("private").create(access_model="whitelist", notify_config=True)
    public = await home.child("public").create()
    await private.publish("secret")
    await private.configure(title="Secret")
    await public.publish("a")
    assert await events(bob) == [("create", public.name), ("item", public.name, "a")]
    page = await home.by(bob).discover(max=10)
    assert (page.names, page.count) == ([public.name], 1)
    assert await home.by(bob).ids() == ["a"]


async def test_items_of_a_collection_are_grouped_by_leaf(home):
    door, window = await home.child("door").create(), await home.child("window").create()
    await door.publish_all("ab")
    await window.publish("c")
    reply = await home.ask("get", "items")
    found = {x.get("node"): [i.get("id") for i in x] for x in reply.findall(".//{*}items")}
    assert found == {door.name: ["a", "b"], window.name: ["c"]}
