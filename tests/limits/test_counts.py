"""The fixed quotas, and the other limits that take thousands of things to reach."""

import pytest

from tests.http.api import Api, refused
from tests.limits.database import copy_record
from tests.limits.test_http import names


@pytest.fixture
def api(fresh):
    return Api.of(fresh, "alice")


def members(accounts):
    return {f"{account}@a": "member" for account in accounts}


def test_affiliations_of_a_node(api):
    api.create("ward")
    accounts = names(50_000)
    # The owner is one of them.
    api.patch("affiliations/ward", members(accounts[:25_000]))
    listed = api.patch("affiliations/ward", members(accounts[25_000:-1]))["affiliations"]
    assert len(listed) == 50_000
    with refused("quota_exceeded", "50000 affiliations"):
        api.patch("affiliations/ward", members(accounts[-1:]))


def test_tokens_of_an_account(fresh, api):
    copy_record(fresh, "token", 19_998, ["hash"])
    _, last = api.with_token()
    with refused("quota_exceeded", "20000 tokens"):
        api.with_token()
    api.delete(f"tokens/{last}")
    api.with_token()


@pytest.mark.parametrize(
    ("route", "record", "limit", "body"),
    [
        ("entries", "listing", 20_000, {"nodes": ["door"], "lease": 3600}),
        ("processors", "processor", 1000, {"kind": "route", "from": "door", "to": "out"}),
    ],
    ids=["entries", "processors"],
)
def test_what_an_account_puts_by_name(fresh, api, route, record, limit, body):
    api.create("door")
    api.put(f"{route}/first", body)
    copy_record(fresh, record, limit - 2, ["id", "name"])
    api.put(f"{route}/last", body)
    with refused("quota_exceeded", f"{limit} {route}"):
        api.put(f"{route}/past", body)
    api.put(f"{route}/last", body)


def test_nodes_that_a_request_creates_and_that_a_page_holds(api):
    api.create("top", kind="collection")
    lines = [{"node": f"top/{name}/leaf", "content": 1} for name in names(10_000)]
    with refused("too_large", "20000 nodes"):
        api.batch("top", [*lines[1:], {"node": "top/one/level/more", "content": 1}])
    assert api.get("nodes", under="top")["nodes"] == []
    api.batch("top", lines)

    api.publish("top/z")
    for path, key, query in [("nodes", "nodes", {"kind": "typed"}), ("latest", "items", {})]:
        page = api.get(path, limit=10_001, **query)
        assert len(page[key]) == 10_000
        assert len(api.get(path, cursor=page["next"], **query)[key]) == 1


def test_affiliations_that_a_deleted_collection_hands_down(api):
    # 11 * 9,091 is 100,001. The owner is one of the 11.
    api.batch("top", [{"node": f"top/{name}", "content": 1} for name in names(9091)])
    api.patch("affiliations/top", members(names(10)))
    with refused("quota_exceeded", "100000 affiliations"):
        api.delete("nodes/top")
    assert api.get("nodes/top/n0")["parent"] == "top"
    api.delete("nodes/top", recursive=True)
