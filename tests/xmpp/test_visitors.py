"""Accounts of the reader domains, and the list of creators."""

import pytest

from tests.harness import DOMAIN, OTHER_DOMAIN
from tests.harness.stanzas import refused
from tests.http.api import Api
from tests.xmpp.node import Node
from tests.xmpp_ext.extensions import ask


@pytest.mark.parametrize("readers", [OTHER_DOMAIN, "*"])
async def test_a_visitor_reads_and_comments_but_creates_nothing(
    new_store, prosody, connect, readers
):
    store = new_store(prosody, flags=["--reader-domain", readers])
    owner, visitor = await connect(store), await connect(store, f"visitor@{OTHER_DOMAIN}")
    blog = await Node(owner, "blog").create_collection(publish_model="open")
    posts = await blog.child("posts").create()
    comments = await blog.child("comments").create(publish_model="open")
    club = await blog.child("club").create(access_model="authorize")
    ward = await Node(owner, "ward").create_collection(private=True, publish_model="open")
    bed = await ward.child("bed").create()

    assert (await blog.by(visitor).discover()).names == [posts.name, comments.name]
    await posts.by(visitor).subscribe()
    await posts.publish("first")
    await visitor.expect(".//{*}item[@id='first']")
    assert await posts.by(visitor).ids() == ["first"]
    await comments.publish("owner's")
    await comments.by(visitor).publish("visitor's")
    route = {"kind": "route", "from": posts.name, "to": comments.name}
    for attempt in (
        posts.by(visitor).publish,
        lambda: comments.by(visitor).retract("owner's"),
        club.by(visitor).subscribe,
        bed.by(visitor).publish,
        blog.by(visitor).child("new").create,
        blog.by(visitor).child("new").publish,
        Node(visitor, "new").create,
        Node(visitor).subscribe,
        lambda: ask(visitor, "set", "processor", route, name="copy"),
    ):
        with refused("forbidden"):
            await attempt()
    with refused("item-not-found"):
        await bed.by(visitor).items()


async def test_another_reader_domain_lets_nobody_else_in(new_store, prosody, connect):
    store = new_store(prosody, config='reader_domains = ["friends.test"]')
    posts = await Node(await connect(store), "posts").create()
    with refused("forbidden"):
        await posts.by(await connect(store, f"visitor@{OTHER_DOMAIN}")).items()


def test_a_shared_link_is_no_visitor(new_store):
    api = Api.of(new_store(flags=["--reader-domain", "*"]), "alice")
    for name in ("shared", "other"):
        api.publish(name)
    guest = {"Authorization": f"Bearer {api.post('shares/shared', {})['token']}"}
    replies = [api.client.get(f"/api/v1/items/{x}", headers=guest) for x in ("shared", "other")]
    assert [reply.status_code for reply in replies] == [200, 403]


@pytest.mark.parametrize(("creator", "alice_may"), [(f"alice@{DOMAIN}", True), ("admins", False)])
def test_only_creators_start_a_tree(new_store, creator, alice_may):
    store = new_store(flags=["--admin", f"admin@{DOMAIN}", "--creator", creator])

    def publish(account, name):
        return store.http(account).post(f"/api/v1/items/{name}", content="1").status_code

    assert publish("alice", "alice/a") == (201 if alice_may else 403)
    assert [publish("bob", "bob"), publish("admin", "shared/a")] == [403, 201]
    store.http("admin").patch("/api/v1/affiliations/shared", json={f"bob@{DOMAIN}": "publisher"})
    assert publish("bob", "shared/b") == 201
    for change in ({"parent": None}, {"name": "mine"}):
        assert store.http("bob").patch("/api/v1/nodes/shared/b", json=change).status_code == 403
