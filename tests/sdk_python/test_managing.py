"""Nodes, access lists, stored subscriptions and tokens."""

from datetime import timedelta

import pytest

import ctxstore


def test_a_node_from_creation_to_deletion(client, node):
    name = f"{node}/hall/camera"
    made = client.create_node(
        name, "image/png", item_expire=timedelta(days=1), attributes={"floor": 2}
    )
    assert (made.kind, made.parent, made.rights.manage) == ("typed", f"{node}/hall", True)
    assert (made.config["item_expire"], made.stats.items) == (86400, 0)
    assert client.create_node(name, "image/png", title="Hall").title == "Hall"
    with pytest.raises(ctxstore.ConflictError):
        client.create_node(name, "image/png", exist_ok=False)
    reset = client.configure_node(name, item_expire=None)
    assert reset.config["item_expire"] == client.defaults()["node"]["item_expire"]

    client.publish(f"{node}/temp", 20)
    assert [each.name for each in client.nodes(node, depth=1, kind="collection")] == [
        f"{node}/hall"
    ]
    assert [each.name for each in client.nodes(node, where="floor = 2")] == [name]
    [found] = client.nodes(prefix=node, content_type="text/*", latest=True)
    assert found.latest.value == 20

    client.delete_node(node, recursive=True)
    assert list(client.nodes(prefix=node)) == []
    with pytest.raises(ctxstore.NotFoundError):
        client.delete_node(node)


def test_the_store_can_choose_a_name(client):
    made = client.create_node(None)
    assert client.publish(made.name, "<note xmlns='urn:example'/>").seq == 1
    assert client.node(made.name).kind == "plain"


def test_asking_for_access_and_granting_it(client, new_client, node):
    bob = new_client("bob")
    client.create_node(node, "text/plain", access_model="authorize")
    client.publish(node, 1)
    asked = bob.add_subscription(node)
    assert [each.jid for each in client.subscribers(node, state="pending")] == ["bob@localhost"]
    with pytest.raises(ctxstore.ForbiddenError):
        bob.latest(node)
    client.approve_subscriber(node, asked.jid)
    assert bob.latest(node).value == 1
    assert bob.configure_subscription(asked, where="value > 1").options["where"] == "value > 1"
    client.remove_subscriber(node, asked.jid, id=asked.id)
    assert bob.subscriptions(node) == []

    entry = ctxstore.Affiliation(node=node, jid="bob@localhost", affiliation="publisher")
    assert entry in client.set_affiliations(node, {"bob@localhost": "publisher"})
    assert entry in client.affiliations(node)
    assert entry in bob.affiliations()


def test_a_limited_token(client, new_client, node):
    client.create_node(node, kind="collection")
    token = client.create_token(
        "sensor", subtree=node, access="publish", expires=timedelta(hours=1)
    )
    assert token.secret not in repr(token)
    sensor = new_client(token=token.secret)
    sensor.publish(f"{node}/temp", 1)
    assert sensor.me().token in client.tokens()
    with pytest.raises(ctxstore.ForbiddenError):
        sensor.latest(f"{node}/temp")
    client.revoke_token(token.id)
    with pytest.raises(ctxstore.UnauthenticatedError):
        sensor.me()


def test_information_about_the_store(client):
    assert client.server()["xmpp_domain"] is None
    assert "/#/sign-in?code=" in client.sign_in_link()
