"""What the audit trail records, and who reads it."""

import pytest

from tests.harness.stanzas import pubsub, tag
from tests.http.api import Api, refused
from tests.privacy.asking import ours
from tests.privacy.support import brief, trail
from tests.processors.support import has_published, route
from tests.xmpp.node import Node
from tests.xmpp_ext.extensions import subscribe


async def test_changes_are_recorded_in_order(user, node):
    owner, guest = await user(), await user()
    leaf, flat = f"{node}/hr", f"{node}-flat"
    await owner.create_collection(node, access_model="authorize")
    await owner.create(flat)
    await owner.configure(node, private=True)
    await owner.create(leaf)
    await owner.configure(flat, parent=node)
    await owner.affiliate(leaf, guest, "member")
    for state in ("subscribed", "none"):
        await guest.subscribe(node)
        await owner.set_subscription(node, guest, state)
    await owner.publish(leaf, "a")
    await owner.retract(leaf, "a")
    await owner.delete(leaf)

    entries = [each for each in trail(owner.api, node) if each["action"] != "refused"]
    assert brief(entries, "action", "node", "subject") == [
        ("configure", node, None),
        ("create", leaf, None),
        ("move", flat, None),
        ("affiliate", leaf, guest.jid),
        ("approve", node, guest.jid),
        ("deny", node, guest.jid),
        ("retract", leaf, None),
        ("delete", leaf, None),
    ]
    assert set(brief(entries, "jid", "via", "count")) == {(owner.jid, owner.via, 1)}
    assert brief(entries, "time") == sorted(brief(entries, "time"))
    assert "private" in str(entries[0]["details"]) and "member" in str(entries[3]["details"])


def test_outside_private_collections_only_changes_are_recorded(api, other, node):
    api.publish(node, id="a")
    api.patch(f"nodes/{node}", {"access_model": "whitelist"})
    api.items(node)
    with refused("forbidden"):
        other.items(node)
    with refused("forbidden"):
        other.patch(f"nodes/{node}", {"access_model": "open"})
    api.delete(f"items/{node}", all=True)
    token_id = api.get("me")["token"]["id"]
    assert brief(trail(api, node), "action", "token") == [
        ("configure", token_id),
        ("purge", token_id),
    ]


def test_tokens_are_recorded_also_on_the_database(shared_store, admin, unique):
    user = Api.of(shared_store, unique("user"))
    first_id = user.get("me")["token"]["id"]
    made, token_id = user.with_token()
    user.delete(f"tokens/{token_id}")
    shared_store.run("token", "revoke", first_id)
    entries = [each for each in trail(admin) if each["subject"] == user.jid]
    assert brief(entries, "action", "jid", "via") == [
        ("create_token", None, "database"),
        ("create_token", user.jid, "http"),
        ("revoke_token", user.jid, "http"),
        ("revoke_token", None, "database"),
    ]
    assert token_id in str(entries[1]["details"])
    assert made.token not in str(entries) and user.token not in str(entries)


def test_a_processor_and_its_reads_show_at_its_source(api, other, ward):
    api.affiliate(ward, other, "member")
    route(other, ward, ward, f"{ward}-copy", start="beginning")
    has_published(other, ward, 1)
    other.delete(f"processors/{ward}")
    assert sorted(brief(trail(api, ward, jid=other.jid), "action", "node", "via")) == [
        ("affiliate", ward, "http"),
        ("delete_processor", ward, "http"),
        ("put_processor", ward, "http"),
        ("read", f"{ward}/bed/hr", "processor"),
    ]


def http_reads(top):
    """Each reads the leaf of its name below `top/ward`, and no other."""
    ward = f"{top}/ward"
    return {
        "items": ("GET", f"items/{ward}/items", None, {}),
        "id": ("GET", f"items/{ward}/id", None, {"id": "kept"}),
        "search": ("GET", "items", None, {"where": f"way = '{top} search'"}),
        "content": ("GET", f"content/{ward}/content", None, {}),
        "latest": ("POST", "latest", {"nodes": [f"{ward}/latest"]}, {}),
        "listing": ("GET", "nodes", None, {"prefix": f"{ward}/listing", "latest": True}),
        "series": ("GET", f"series/{ward}/series", None, {}),
        "export": ("GET", f"batch/{ward}/export", None, {}),
        "causes": ("GET", f"causes/{top}/effect", None, {"id": "kept"}),
        "replay": ("GET", f"events/{ward}/replay", None, {"start": "beginning", "duration": 0.3}),
    }


def xmpp_reads(top):
    ward = f"{top}/ward"
    return {
        "items": ("get", pubsub("items", node=f"{ward}/items")),
        "view": ("get", pubsub("items", node=f"{ward}/view-cont")),
        "get": ("get", ours("get", node=f"{ward}/get", id="kept")),
        "search": ("get", ours("search", {"where": f"way = '{top} search'"})),
        "latest": ("get", ours("latest", {"nodes": [f"{ward}/latest"]})),
        "series": ("get", ours("series", node=f"{ward}/series")),
        "download": ("get", ours("download", node=f"{ward}/download", id="kept", offset=0)),
        "causes": ("get", ours("lineage", node=f"{top}/effect", id="kept")),
        "archive": ("set", tag("query", xmlns="urn:xmpp:mam:2", node=f"{ward}/archive")),
    }


@pytest.mark.parametrize("via", ["http", "xmpp"])
async def test_every_way_of_reading_is_recorded(service, bob, node, via):
    owner, reader, ward = Api.of(service, "alice"), Api.of(service, bob.bare), f"{node}/ward"
    requests = (http_reads if via == "http" else xmpp_reads)(node)
    owner.create(ward, kind="collection", private=True)
    owner.affiliate(ward, reader, "member")
    for way in [*requests, "unread"]:
        owner.publish(f"{ward}/{way}", id="kept", query={"attr.way": f"{node} {way}"})
    owner.publish(f"{node}/effect", id="kept", caused_by=f"{ward}/causes@kept")
    for request in requests.values():
        if via == "http":
            reader.send(*request[:3], query=request[3])
        else:
            await bob.iq(*request)
    entries = trail(owner, node, jid=reader.jid, action="read")
    assert sorted(brief(entries, "node", "action", "via")) == [
        (f"{ward}/{way}", "read", via) for way in sorted(requests)
    ]


async def test_every_way_of_being_sent_items_is_recorded(service, bob, node):
    owner, reader = Api.of(service, "alice"), Api.of(service, bob.bare)
    ways = {"plain": {}, "paced": {"min_interval": 0.1}, "durable": {"durable": "d"}}
    ways["bundle"] = {"bundle_every": 1}
    owner.create(node, kind="collection", private=True)
    owner.affiliate(node, reader, "member")
    for way, options in ways.items():
        owner.create(f"{node}/{way}")
        await subscribe(Node(bob, f"{node}/{way}"), **options)
        owner.publish(f"{node}/{way}", id=way)
    for way in ways:
        await bob.expect(f".//{{*}}item[@id='{way}']")
    owner.publish(f"{node}/last", id="last", query={"require.send_last_published_item": "on_sub"})
    await Node(bob, f"{node}/last").subscribe()
    await bob.expect(".//{*}item[@id='last']")
    owner.create(f"{node}/stream")
    with reader.events(f"{node}/stream") as stream:
        owner.publish(f"{node}/stream")
        stream.next("item")
    assert set(brief(trail(owner, node, action="read"), "node", "jid", "via")) == {
        *[(f"{node}/{way}", reader.jid, "xmpp") for way in ways],
        (f"{node}/last", reader.jid, "xmpp"),
        (f"{node}/stream", reader.jid, "http"),
    }
    owner.delete(f"nodes/{node}", recursive=True)


async def test_refusals_are_recorded_and_coalesced(user, node):
    owner, stranger = await user(), await user()
    await owner.create_collection(node, private=True)
    for leaf in ("read", "published", "deleted"):
        await owner.create(f"{node}/{leaf}")
    for _ in range(3):
        with stranger.refused("missing"):
            await stranger.ids(f"{node}/read")
    with stranger.refused("forbidden"):
        await stranger.publish(f"{node}/published", "a")
    with stranger.refused("missing"):
        await stranger.delete(f"{node}/deleted")
    with stranger.refused("forbidden"):
        await stranger.affiliate(node, stranger, "member")
    entries = trail(owner.api, node, jid=stranger.jid)
    assert set(brief(entries, "action", "via")) == {("refused", stranger.via)}
    assert dict(brief(entries, "node", "count")) == {
        f"{node}/read": 3,
        **dict.fromkeys([f"{node}/published", f"{node}/deleted", node], 1),
    }
    assert all(entry["details"]["attempt"] for entry in entries)


def test_it_holds_no_content(api, other, admin, ward):
    leaf, marker = f"{ward}/notes", "Mrs-Example"
    described = {"title": marker, "description": marker, "attributes": {marker: marker}}
    api.create(leaf, content_type="text/plain", **described)
    api.patch(f"nodes/{leaf}", described | {"title": f"{marker} 2", "attributes": {"a": marker}})
    api.publish(leaf, marker, id=marker, query={"attr.name": marker})
    api.items(leaf, id=marker)
    route(api, ward, leaf, f"{ward}/out", where=f"name = '{marker}'", set={"a": f"'{marker}'"})
    with refused("node_not_found"):
        other.items(leaf, where=f"name = '{marker}'")
    with refused("node_not_found"):
        other.content(leaf, id=marker)
    api.delete(f"items/{leaf}", id=marker)
    api.delete(f"processors/{ward}")
    api.delete(f"nodes/{leaf}", redirect=f"xmpp:example.org?;node={marker}")
    entries = trail(api, ward)
    assert {"create", "configure", "read", "refused", "retract"} <= {x["action"] for x in entries}
    assert marker not in str(entries)


def test_it_is_filtered_and_paged_newest_first(api, other, node):
    api.create(f"{node}/a")
    api.affiliate(node, other, "owner")
    for number in range(7):
        (other if number % 2 else api).patch(f"nodes/{node}/a", {"max_items": number + 1})
    everything = api.get(f"audit/{node}")
    entries = everything["entries"]
    assert (len(entries), entries[-1]["action"], everything["next"]) == (8, "affiliate", None)

    pages = [api.get(f"audit/{node}", limit=3)]
    api.patch(f"nodes/{node}", {"title": "Later"})
    while pages[-1]["next"]:
        pages.append(api.get(f"audit/{node}", limit=3, cursor=pages[-1]["next"]))
    assert [page["entries"] for page in pages] == [entries[:3], entries[3:6], entries[6:]]
    assert trail(api, f"{node}/a")[::-1] == entries[:7]
    assert trail(api, node, jid=other.jid)[::-1] == entries[1::2]
    assert trail(api, node, action="affiliate") == entries[7:]
    assert (
        trail(api, node, since=entries[4]["time"], until=entries[1]["time"])[::-1] == entries[2:5]
    )
    with refused("invalid_cursor"):
        api.get(f"audit/{node}", cursor="soon")


def test_the_whole_trail_is_for_admins(api, admin, ward):
    assert ward in {each["node"] for each in trail(admin, action="create")}
    for caller in (api, admin.with_token(subtree=ward)[0]):
        with refused("forbidden"):
            caller.get("audit")


def test_the_trail_of_a_deleted_node_stays_with_the_owners_above(api, other, admin, ward):
    api.items(f"{ward}/bed/hr")
    api.delete(f"nodes/{ward}/bed", recursive=True)
    assert ("read", f"{ward}/bed/hr") in brief(trail(api, f"{ward}/bed/hr"), "action", "node")
    assert ("delete", f"{ward}/bed") in brief(trail(api, ward), "action", "node")

    api.delete(f"nodes/{ward}")
    assert ("delete", ward) in brief(trail(admin, ward), "action", "node")
    other.create(f"{ward}/bed/hr")
    for name in (ward, f"{ward}/bed/hr"):
        assert api.jid not in str(trail(other, name))


def test_a_node_that_moved_out_leaves_its_past_in_the_ward(api, ward):
    api.create(f"{ward}-flat", content_type="text/plain", parent=ward)
    api.patch(f"nodes/{ward}-flat", {"parent": None})
    found = brief(trail(api, ward), "action", "node")
    assert found[-2:] == [("create", f"{ward}-flat"), ("move", f"{ward}-flat")]


def test_a_series_is_a_read_only_of_the_leaves_that_it_summed(api, other, ward):
    api.affiliate(ward, other, "member")
    api.publish(f"{ward}/low", "3")
    api.publish(f"{ward}/words", "calm")
    other.get(f"series/{ward}", where="value > 10")
    assert brief(trail(api, ward, action="read"), "node") == [(f"{ward}/bed/hr",)]


def test_a_refused_processor_is_recorded_with_its_frontend(api, other, ward):
    with refused("node_not_found"):
        route(other, ward, f"{ward}/bed", f"{ward}-copy")
    entries = trail(api, ward, action="refused")
    assert brief(entries, "jid", "node", "via") == [(other.jid, f"{ward}/bed", "http")]


def test_a_creation_says_if_it_is_of_a_private_collection(api, ward):
    entries = trail(api, ward, action="create")
    assert [each["details"].get("private") for each in entries] == [True, None, None]


def test_an_unknown_action_is_not_mistaken_for_an_empty_trail(api, ward):
    with refused("invalid", "reed"):
        trail(api, ward, action="reed")
