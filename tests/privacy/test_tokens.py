"""A token gives no more than it has, and for no longer."""

import re

import pytest

from tests.harness import PASSWORD, wait_until
from tests.harness.clock import FrozenClockStore
from tests.harness.stanzas import CTXSTORE, form, in_seconds, tag
from tests.harness.stanzas import refused as refused_stanza
from tests.http.api import Api, refused
from tests.privacy.support import affiliations, as_holder_of, browser, reads
from tests.processors.support import has_published, route, status


def expiry(api):
    return api.get("me")["token"]["expires"]


def revoke_on_the_database(store, holder):
    store.run("token", "revoke", holder.get("me")["token"]["id"])
    wait_until(lambda: holder.reply("GET", "me").status_code == 401, "the store to notice")


def test_a_token_made_with_a_token_expires_no_later(api):
    parent, parent_id = api.with_token(expires=in_seconds(300))
    for request in ({}, {"expires": in_seconds(9000)}):
        made = parent.post("tokens", request)
        assert (made["expires"], made["made_by"]) == (expiry(parent), parent_id)
    assert expiry(parent.with_token(expires=in_seconds(60))[0]) < expiry(parent)
    assert parent.post("sign-in-links")["expires"] == expiry(parent)


@pytest.mark.parametrize("end", ["revoked", "expired"])
def test_tokens_links_and_sessions_end_with_their_maker(end):
    with FrozenClockStore() as store, browser(store) as session:
        session.headers["Connection"] = "close"
        alice = Api.of(store, "alice")
        parent, parent_id = alice.with_token(expires=in_seconds(600))
        child, _ = parent.with_token()
        session.post("session", json={"code": child.post("sign-in-links")["code"]})
        from_session = as_holder_of(store, session.post("tokens", json={}).json()["token"])
        unused = from_session.post("sign-in-links")["code"]
        with from_session.events("") as stream:
            if end == "revoked":
                alice.delete(f"tokens/{parent_id}")
            else:
                store.jump(700)
                store.status("/healthz")
            assert stream.next("error").data["code"] == "unauthenticated"
        for ended in (child, from_session):
            with refused("unauthenticated"):
                ended.get("me")
        assert session.get("me").status_code == 401
        assert session.post("session", json={"code": unused}).status_code == 401
        assert alice.get("tokens")["tokens"] == [alice.get("me")["token"]]


def test_revoking_on_the_database_ends_what_the_token_made(shared_store, api):
    parent, _ = api.with_token()
    child, _ = parent.with_token()
    revoke_on_the_database(shared_store, parent)
    with refused("unauthenticated"):
        child.get("me")
    assert api.get("me")["jid"] == api.jid


@pytest.mark.parametrize("way", ["password", "link"])
def test_a_person_who_signed_in_makes_lasting_tokens(new_store, prosody, unique, way):
    store = new_store(prosody, flags=["--xmpp-client-server", prosody.client_address])
    jid = prosody.register(unique("nurse"))
    credentials = {"jid": jid, "password": PASSWORD}
    if way == "link":
        credentials = {"code": store.sign_in_link(jid).partition("code=")[2]}
    with browser(store) as session:
        session.post("session", json=credentials).raise_for_status()
        sensor = as_holder_of(store, session.post("tokens", json={}).json()["token"])
        link = session.post("sign-in-links").json()["code"]
        session.delete("session")
        assert session.post("session", json={"code": link}).status_code == 401
    assert expiry(sensor) is None


@pytest.mark.parametrize("limit", ["access", "subtree"])
def test_a_limited_token_leaves_the_durable_subscriptions_of_others_alone(api, node, limit):
    api.publish(f"{node}/a", id="waiting")
    api.publish(f"{node}/b")
    limits = {"access": "read"} if limit == "access" else {"subtree": node}
    (maker, _), (limited, _) = api.with_token(**limits), api.with_token(**limits)
    with api.events(node) as stream:
        cursor = stream.ready.id
    for holder, name in [(api, f"{node}-1"), (maker, f"{node}-2")]:
        path, options = f"subscriptions/{node}/a", {"durable": name, "start": "beginning"}
        made = holder.post(path, {"options": options})
        for method, target, body, query in [
            ("DELETE", path, None, {"durable": name}),
            ("DELETE", path, None, {"id": made["id"]}),
            ("PATCH", path, {"where": "value > 9"}, {"id": made["id"]}),
            ("POST", f"subscriptions/{node}/b", {"options": options}, {}),
            ("POST", "acknowledgements", {"durable": name, "cursor": cursor}, {}),
            *[("GET", f"events/{node}/{x}", None, {"durable": name, "duration": 1}) for x in "ab"],
        ]:
            with refused("forbidden"):
                limited.send(method, target, body, query=query)
        [kept] = api.get(path)["subscriptions"]
        assert (kept["id"], kept["options"]) == (made["id"], made["options"])
        with holder.events(f"{node}/a", durable=name) as stream:
            assert stream.ids(1) == ["waiting"]
        api.delete(path, durable=name)


def test_a_limited_token_keeps_its_own_and_its_predecessors(api, node):
    api.publish(node)
    (first, first_id), (second, _) = (api.with_token(access="read") for _ in range(2))
    narrower, _ = api.with_token(access="read", subtree=node)
    for name in (f"{node}-1", f"{node}-2"):
        first.post(f"subscriptions/{node}", {"options": {"durable": name}})
    first.delete(f"subscriptions/{node}", durable=f"{node}-1")
    api.delete(f"tokens/{first_id}")
    with refused("forbidden"):
        narrower.delete(f"subscriptions/{node}", durable=f"{node}-2")
    second.delete(f"subscriptions/{node}", durable=f"{node}-2")
    assert api.get(f"subscriptions/{node}")["subscriptions"] == []


def test_a_subtree_token_owns_nothing_above_its_subtree(api, other, admin, node):
    garden = f"{node}/house/garden"
    sensor, _ = api.with_token(subtree=garden)
    sensor.publish(f"{garden}/temp")
    assert affiliations(admin, f"{node}/house") == set()
    assert affiliations(admin, garden) == {(garden, api.jid, "owner")}
    other.create(f"{node}/house/safe", content_type="text/plain", access_model="whitelist")
    other.publish(f"{node}/house/safe")
    assert not reads(api, f"{node}/house/safe")


def test_an_admins_subtree_token_owns_nothing_above_either(admin, node):
    admin.with_token(subtree=f"{node}/garden", access="publish")[0].publish(f"{node}/garden/temp")
    assert affiliations(admin, node) == set()


def test_the_first_run_makes_an_admin_but_only_of_what_it_prints(new_store):
    store = new_store()
    first = as_holder_of(store, re.search(r"Bearer ([\w-]+)", store.wait_for_log("Bearer"))[1])
    printed = re.search(r"code=(\S+)", store.wait_for_log("sign-in?code="))[1]
    alice, plain = Api.of(store, "alice"), Api.of(store, "admin")
    alice.create("ward", kind="collection", private=True)
    alice.publish("ward/hr")
    assert first.get("me")["admin"] is True
    assert reads(first, "ward/hr")
    assert first.with_token(jid=alice.jid)[0].get("me")["jid"] == alice.jid
    for code in (printed, first.post("sign-in-links")["code"]):
        with browser(store) as session:
            assert session.post("session", json={"code": code}).json()["admin"] is True
            assert session.get(f"accounts/{alice.jid}").status_code == 200
    for ordinary in (plain, first.with_token()[0]):
        assert ordinary.get("me")["admin"] is False
        assert not reads(ordinary, "ward/hr")


def test_what_an_admin_token_set_up_loses_its_rights_with_it(shared_store, api, ward, unique):
    jid = f"{unique('operator')}@localhost"
    operator = as_holder_of(shared_store, shared_store.run("token", "create", jid, "--admin"))
    plain = Api.of(shared_store, jid)
    route(operator, "copy", ward, f"{ward}-copy", start="beginning")
    has_published(operator, "copy", 1)
    operator.post(f"subscriptions/{ward}")
    assert not reads(plain, f"{ward}/bed/hr")
    revoke_on_the_database(shared_store, operator)
    api.publish(f"{ward}/bed/hr")
    failing = status(plain, "copy", lambda info: info["state"] == "failing", "it to fail")
    assert failing["stats"]["published"] == 1
    assert jid not in str([x for x in api.get(f"readers/{ward}")["readers"] if x["kind"] != "copy"])
    plain.delete("processors/copy")


async def test_no_frontend_makes_an_admin_token(service, connect):
    with refused("forbidden"):
        Api.of(service, "admin").with_token(admin=True)
    admin, node = await connect(service, "admin"), f"{CTXSTORE}#token"
    request = tag(
        "command",
        form(node, {"admin": True}),
        xmlns="http://jabber.org/protocol/commands",
        node=node,
    )
    with refused_stanza("bad-request"):
        await admin.iq("set", request)


def test_a_subtree_token_keeps_its_subtree_where_private_is_the_default(new_store):
    store = new_store(config="[defaults]\nprivate = true\n")
    alice, bob = Api.of(store, "alice"), Api.of(store, "bob")
    sensor, _ = alice.with_token(subtree="home/garden")
    for item_id in "ab":
        sensor.publish("home/garden/temp", id=item_id)
    assert alice.ids("home/garden") == ["b", "a"]
    assert not reads(bob, "home/garden/temp")
