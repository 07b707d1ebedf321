import contextlib

import pytest

from tests.http.api import Api, refused


def affiliation_set(entries):
    return {(each["node"], each["jid"], each["affiliation"]) for each in entries}


def test_affiliations_are_inherited(api, other, node):
    leaf = f"{node}/leaf"
    api.create(leaf, content_type="text/plain", access_model="whitelist")
    with refused("forbidden"):
        other.items(leaf)
    api.affiliate(node, other, "member")
    assert other.items(leaf) == []
    granted = (node, other.jid, "member")
    assert granted in affiliation_set(api.get(f"affiliations/{leaf}")["affiliations"])
    assert granted in affiliation_set(other.get("affiliations")["affiliations"])
    assert affiliation_set(api.affiliate(node, other, "none")) == {(node, api.jid, "owner")}
    with refused("invalid", "owner"):
        api.affiliate(node, api, "member")


@pytest.mark.parametrize("decision", ["subscribed", "none"])
def test_an_owner_decides_on_a_request(api, other, node, decision):
    api.create(node, content_type="text/plain", access_model="authorize")
    request = other.post(f"subscriptions/{node}")
    assert (request["state"], request["jid"]) == ("pending", other.jid)
    assert request in api.get("subscribers", state="pending")["subscriptions"]
    assert api.get(f"subscribers/{node}", state="subscribed")["subscriptions"] == []
    api.patch(f"subscribers/{node}", {"jid": other.jid, "id": request["id"], "state": decision})
    states = [each["state"] for each in other.get(f"subscriptions/{node}")["subscriptions"]]
    assert states == ([] if decision == "none" else ["subscribed"])
    with refused("forbidden") if decision == "none" else contextlib.nullcontext():
        other.items(node)


def test_subscription_options(api, other, node):
    api.create(node)
    path = f"subscriptions/{node}"
    made = other.post(path, {"options": {"where": "value > 1", "on_change": True}})
    options = other.patch(path, {"where": None, "min_interval": 5}, id=made["id"])["options"]
    assert (options["where"], options["on_change"], options["min_interval"]) == (None, True, 5)
    with refused("invalid_filter"):
        other.post(path, {"options": {"where": "value >"}})
    with refused("invalid", "wehre"):
        other.patch(path, {"wehre": "a = 1"}, id=made["id"])
    with refused("not_found"):
        api.delete(path, id=made["id"])
    other.delete(path, id=made["id"])
    assert other.get(path) == {"subscriptions": []}


def test_nobody_subscribes_another_account(api, other, node):
    api.create(node)
    with refused("invalid"):
        other.post(f"subscriptions/{node}", {"jid": api.jid})


def test_a_token_is_shown_once_and_revoked_with_its_streams(api, other, node):
    api.create(node)
    holder, token_id = api.with_token(label=node)
    [listed] = [each for each in api.get("tokens")["tokens"] if each["id"] == token_id]
    assert holder.get("me") == {"jid": api.jid, "admin": False, "token": listed}
    assert listed["label"] == node
    assert holder.token not in str(listed)
    with refused("not_found"):
        other.delete(f"tokens/{token_id}")
    with holder.events(node) as stream:
        api.delete(f"tokens/{token_id}")
        assert [event.data["code"] for event in stream.rest()] == ["unauthenticated"]
    with refused("unauthenticated"):
        holder.get("me")


def test_an_expiring_token_ends_its_streams(api, node):
    api.publish(node, time="0s", expires="3s")
    holder, _ = api.with_token(expires=api.items(node)[0]["expires"])
    with holder.events(node) as stream:
        assert [event.data["code"] for event in stream.rest()] == ["unauthenticated"]


def test_a_token_stays_within_its_subtree(api, node):
    api.publish(f"{node}/in/a", node, id="inside")
    api.publish(f"{node}/inner", node, id="outside")
    holder, _ = api.with_token(subtree=f"{node}/in")
    holder.publish(f"{node}/in/new/b")
    assert holder.ids("", where=f"value = '{node}'") == ["inside"]
    with refused("forbidden"):
        holder.items(f"{node}/inner")
    with refused("forbidden"):
        holder.publish(f"{node}/inner")


def test_a_token_only_reads_or_only_publishes(api, node):
    (reader, _), (sensor, _) = api.with_token(access="read"), api.with_token(access="publish")
    sensor.publish(f"{node}/a", id="x")
    assert reader.ids(node) == ["x"]
    with refused("forbidden"):
        sensor.items(f"{node}/a")
    with refused("forbidden"):
        reader.publish(f"{node}/a")
    for limited in (reader, sensor):
        with refused("forbidden"):
            limited.delete(f"nodes/{node}/a")


@pytest.mark.parametrize("limit", [{"access": "read"}, {"access": "publish"}, {"subtree": "x"}])
def test_a_limited_token_cannot_get_a_wider_one(api, limit):
    holder, _ = api.with_token(**limit)
    with refused("forbidden"):
        holder.post("tokens")
    with refused("forbidden"):
        holder.post("sign-in-links")


def test_only_an_admin_handles_the_tokens_of_others(shared_store, api, other):
    admin = Api.of(shared_store, "admin")
    holder, token_id = admin.with_token(jid=other.jid)
    assert (holder.get("me")["jid"], admin.get("me")["admin"]) == (other.jid, True)
    assert token_id in [each["id"] for each in admin.get("tokens", jid=other.jid)["tokens"]]
    with refused("forbidden"):
        api.with_token(jid=other.jid)
    with refused("forbidden"):
        api.get("tokens", jid=other.jid)
