"""Read-only links: what their guests can and cannot do, and how they end."""

from datetime import UTC, datetime, timedelta

import httpx
import pytest

from tests.harness import wait_until
from tests.http.api import Api, Refused, refused


@pytest.fixture
def owner(shared_store):
    return Api.of(shared_store, "alice")


@pytest.fixture
def house(owner, node):
    for leaf in ("hall/temp", "hall/door", "attic/temp", "board"):
        owner.publish(f"{node}/{leaf}", id="1")
    return node


def share(owner, name, **request):
    made = owner.post(f"shares/{name}", request)
    return Api(owner.client, made["jid"], made["token"]), made


def share_briefly(owner, name, seconds=1, **request):
    """A link that ends as soon as this machine's load allows."""
    try:
        expires = datetime.now(UTC) + timedelta(seconds=seconds)
        return share(owner, name, expires=expires.isoformat(), **request)
    except Refused as refusal:
        assert "has passed" in refusal.problem["detail"]
        return share_briefly(owner, name, 2 * seconds, **request)


def guests_of(owner, name):
    listed = owner.get(f"affiliations/{name}")["affiliations"]
    return [entry["jid"] for entry in listed if entry["jid"].endswith("@guest.invalid")]


def test_a_guest_reads_what_is_shared_and_no_other_open_node(owner, house):
    guest, made = share(owner, f"{house}/board", nodes=[f"{house}/hall"])
    assert made["nodes"] == [f"{house}/board", f"{house}/hall"]
    owner.publish(f"{house}/hall/later")
    leaves = {f"{house}/{leaf}" for leaf in ("board", "hall/temp", "hall/door", "hall/later")}
    assert {node["name"] for node in guest.get("nodes")["nodes"]} == leaves | {f"{house}/hall"}
    for everything in ("items", "latest", f"items/{house}"):
        assert {item["node"] for item in guest.get(everything)["items"]} == leaves
    for route in ("nodes", "items", "content", "series", "fields", "batch"):
        with refused("forbidden"):
            guest.get(f"{route}/{house}/attic/temp")
    with guest.events("") as stream:
        owner.publish(f"{house}/attic/temp", id="unshared")
        owner.publish(f"{house}/hall/temp", id="shared")
        assert stream.ids(1) == ["shared"]


def test_a_guest_can_do_nothing_else(owner, house):
    room, leaf = f"{house}/hall", f"{house}/hall/temp"
    owner.patch(f"nodes/{leaf}", {"publish_model": "open"})
    guest, made = share(owner, room)
    alert = {"kind": "alert", "from": room, "silent_for": "1h"}
    for method, path, body, query in [
        ("POST", f"items/{leaf}", "1", {}),
        ("PUT", f"nodes/{house}-own", {}, {}),
        ("PATCH", f"nodes/{leaf}", {"title": "x"}, {}),
        ("DELETE", f"items/{leaf}", None, {"id": "1"}),
        ("POST", f"subscriptions/{leaf}", {}, {}),
        ("POST", "subscriptions", {}, {}),
        ("GET", f"events/{leaf}", None, {"durable": "mine", "duration": "1ms"}),
        ("PUT", "entries/mine", {"nodes": [leaf], "role": "consumer"}, {}),
        ("PUT", "processors/mine", alert, {}),
        ("POST", "tokens", {}, {}),
        ("POST", "sign-in-links", None, {}),
        ("DELETE", f"tokens/{made['id']}", None, {}),
        ("POST", f"shares/{room}", {}, {}),
        ("GET", "shares", None, {}),
        ("DELETE", f"shares/{room}", None, {}),
        ("GET", f"readers/{room}", None, {}),
    ]:
        with refused("forbidden"):
            guest.send(method, path, body, query=query)


def test_sharing_takes_the_right_to_grant_on_every_node(shared_store, owner, house):
    bob = Api.of(shared_store, "bob")
    owner.affiliate(f"{house}/attic", bob, "owner")
    with refused("forbidden", f"{house}/hall"):
        share(bob, f"{house}/attic", nodes=[f"{house}/hall"])
    assert guests_of(owner, f"{house}/attic") == []
    with refused("forbidden", "limited token"):
        share(owner.with_token(subtree=house)[0], f"{house}/hall")
    owner.patch(f"nodes/{house}", {"private": True})
    with refused("forbidden", "private collection"):
        share(bob, f"{house}/attic")


def test_owners_see_the_link_and_what_it_read(owner, house):
    owner.patch(f"nodes/{house}", {"private": True})
    guest, made = share(owner, f"{house}/board", nodes=[f"{house}/hall"], label="neighbours")
    (listed,) = owner.get(f"shares/{house}")["shares"]
    assert listed | {"token": made["token"], "warnings": []} == made
    assert "token" not in listed
    assert listed["expires"] > listed["created"]
    readers = [
        row for row in owner.get(f"readers/{house}/hall/temp")["readers"] if row["jid"] == guest.jid
    ]
    assert [row["kind"] for row in readers] == ["account", "token"]
    assert 'the shared link "neighbours"' in readers[1]["why"]
    guest.items(f"{house}/hall/temp")
    wait_until(
        lambda: owner.get(f"audit/{house}", jid=guest.jid, action="read")["entries"], "the read"
    )
    assert (
        len(owner.get(f"audit/{house}/board", jid=guest.jid, action="create_token")["entries"]) == 1
    )


def test_a_link_follows_a_rename_and_revoking_it_ends_its_stream(owner, house):
    guest, made = share(owner, f"{house}/hall")
    other, _ = share(owner, f"{house}/hall")
    owner.patch(f"nodes/{house}/hall", {"name": f"{house}/lobby"})
    with guest.events("") as stream:
        owner.delete(f"shares/{house}/lobby", id=made["id"])
        assert stream.next("error").data["code"] == "unauthenticated"
    assert guests_of(owner, f"{house}/lobby") == [other.jid]
    assert other.get("me")["token"]["subtree"] == f"{house}/lobby"
    with refused("not_found"):
        owner.delete(f"shares/{house}/lobby", id=made["id"])


@pytest.mark.parametrize("end", ["time", "deletion", "access list", "maker", "command"])
def test_the_guest_goes_however_the_link_ends(shared_store, owner, house, end):
    board = f"{house}/board"
    maker, maker_id = owner.with_token()
    guest, made = (share_briefly if end == "time" else share)(maker, board, nodes=[f"{house}/hall"])
    if end == "deletion":
        owner.delete(f"nodes/{board}")
        owner.publish(board)
    elif end == "access list":
        owner.affiliate(board, guest, "none")
    elif end == "maker":
        owner.delete(f"tokens/{maker_id}")
    elif end == "command":
        shared_store.run("token", "revoke", made["id"])
    wait_until(lambda: not guests_of(owner, f"{house}/hall"), "the guest to go")
    with refused("unauthenticated"):
        guest.items(f"{house}/hall/temp")
    assert owner.get(f"shares/{house}")["shares"] == []


def test_links_go_with_a_removed_account_and_its_devices_stay(shared_store, unique, node):
    jid = f"{unique('nurse')}@localhost"
    code = shared_store.sign_in_link(jid).rpartition("code=")[2]
    with httpx.Client(base_url=shared_store.url, trust_env=False) as browser:
        own_page = {"X-Requested-With": "ctxstore"}
        browser.post("/api/v1/session", json={"code": code}, headers=own_page).raise_for_status()
        nurse = Api(shared_store.http(None), jid, browser.cookies["ctxstore_session"])
    added = nurse.post(f"devices/{node}", {})
    guest, _ = share(nurse, node)
    removal = Api.of(shared_store, "admin").delete(f"accounts/{jid}")
    assert f"can still publish to {node}" in " ".join(removal["warnings"])
    assert Api(nurse.client, added["jid"], added["token"]).publish(node)["seq"] == 1
    with refused("unauthenticated"):
        guest.items(node)
