"""Lists of series, states, fields, deleting a range, renaming, keeping less and wrong clocks."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.harness.stanzas import CTXSTORE, PUBSUB, form, refused
from tests.history.asking import DAY, HOUR, column, log
from tests.history.support import at
from tests.http.api import Api
from tests.xmpp_ext.extensions import ask, documents, get, ids, publish_batch, reading


@pytest.fixture
def api(service, alice):
    """The same account over HTTP."""
    return Api.of(service, alice.bare)


async def answer(client, kind, verb, body="", /, **attributes):
    [document] = documents(await ask(client, kind, verb, body, **attributes))
    return document


async def test_a_series_takes_the_calendar_and_further_figures(api, alice, node):
    log(api, node, {n * HOUR: {"kwh": n} for n in range(72)})
    query = {"attribute": "kwh", "bucket": "day", "timezone": "America/New_York"}
    query["with"] = ["increase", "integral"]
    found = await answer(alice, "get", "series", query, node=node)
    assert column(found, "increase") == [4, 23, 24, 20]
    assert found == api.get(f"series/{node}", query=query)
    for fault in ({"timezone": "Berlin"}, {"with": ["median"]}, {"bucket": "fortnight"}):
        with refused("bad-request"):
            await get(alice, "series", query | fault, node=node)


async def test_a_list_of_series_continues_by_time(api, alice, node):
    for leaf, step in [("a", 60), ("b", 180)]:
        log(api, f"{node}/{leaf}", {n * step: {"x": n / 7, "y": -n / 3} for n in range(500)})
    query = {"attribute": ["x", "y"], "by": "node", "bucket": 60, "with": ["increase", "integral"]}
    whole, found, count = api.get(f"series/{node}", query=query)["series"], {}, 0
    while query.get("since", True):
        page = await get(alice, "series", query, node=node)
        for series in documents(page)[0]["series"]:
            found.setdefault((series["node"], series["attribute"]), []).extend(series["buckets"])
        query["since"], count = page.get("next"), count + 1
    assert count > 1
    assert found == {(x["node"], x["attribute"]): x["buckets"] for x in whole}


async def test_states_continue_by_cursor(api, alice, node):
    log(api, node, {n: "<&>"[n % 3] * 100 for n in range(1000)})
    query = {"until": at(1000)}
    pages = [await answer(alice, "get", "states", query, node=node)]
    while cursor := pages[-1]["next"]:
        pages.append(await answer(alice, "get", "states", query | {"cursor": cursor}, node=node))
    whole = api.get(f"states/{node}", **query)
    assert len(pages) > 1
    assert [state for page in pages for state in page["states"]] == whole["states"]
    assert pages[-1]["totals"] == whole["totals"]
    days = await answer(alice, "get", "states", {"until": at(2 * DAY), "bucket": "day"}, node=node)
    assert column(days, "time") == [at(0), at(DAY)]
    with refused("policy-violation"):
        await get(alice, "states", {"until": at(9000), "bucket": 1}, node=node)


async def test_fields_and_near_misses(api, alice, node):
    log(api, f"{node}/air", {0: {"p2": 1, "p1": "<b>"}})
    found = await answer(alice, "get", "fields", node=node)
    assert [(x["name"], x["last"]) for x in found["fields"]] == [("p2", 1), ("p1", "<b>")]
    assert (await answer(alice, "get", "fields", {"since": at(1)}, node=node))["fields"] == []
    assert (await answer(alice, "get", "fields", {"since": at(0), "until": at(1)}))["fields"]
    missed = await answer(alice, "get", "search", {"where": "P2 > 0"}, node=node)
    assert "have p2" in missed["warnings"][0]
    assert len(await get(alice, "search", {"where": "p2 > 1"}, node=node)) == 0


async def test_a_range_is_deleted(home, temp, alice):
    await publish_batch(temp, {str(n): reading(n, time=at(n)) for n in range(5)})
    asked = {"since": at(1), "until": at(4), "where": "value <> 2"}
    for dry_run, left in [(True, "43210"), (False, "420")]:
        body = asked | {"dry_run": dry_run}
        assert await answer(alice, "set", "delete-range", body, node=home.name) == {"deleted": 2}
        assert ids(await get(alice, "search", node=temp.name)) == list(left)
    with refused("bad-request"):
        await ask(alice, "set", "delete-range", node=temp.name)


async def test_a_renamed_node_gets_what_is_published_to_its_old_name(home, temp, alice):
    await temp.publish("before")
    new, taken = home.child("attic/temp"), await home.child("taken").create()
    with refused("conflict"):
        await ask(alice, "set", "rename", node=temp.name, name=taken.name)
    changed = await answer(alice, "set", "rename", node=temp.name, name=new.name)
    assert (changed["name"], changed["parent"]) == (new.name, f"{home.name}/attic")
    await temp.publish("after")
    assert await new.ids() == ["before", "after"]
    with refused("item-not-found") as caught:
        await temp.items()
    assert new.name in caught.value.text


async def test_the_form_has_the_settings_for_keeping_less(api, home):
    fields = [f"{{{CTXSTORE}}}{name}" for name in ("keep", "keep-raw", "summary-step")]

    async def configure(*values):
        submitted = form(f"{PUBSUB}#node_config", dict(zip(fields, values, strict=True)))
        await home.ask_as_owner("set", "configure", submitted)
        node = api.get(f"nodes/{home.name}")
        return [node[name] for name in ("keep", "keep_raw", "summary_step")]

    assert await configure("forever", "30d", "600") == ["forever", 30 * DAY, 600]
    shown = await home.config()
    assert [shown[name] for name in fields] == ["forever", str(30 * DAY), "600"]
    with refused("not-acceptable"):
        await configure("soon", "", "")
    assert await configure("", "", "") == [None, None, None]


async def test_a_receipt_flags_a_time_far_from_now(temp):
    now = datetime.now(UTC)
    times = {days: (now + timedelta(days=days)).isoformat() for days in (0, 1, -6 * 365)}
    receipts = await publish_batch(temp, {key: reading(1, time=x) for key, x in times.items()})
    assert [receipt.get("time-warning") for receipt in receipts] == [None, "ahead", "behind"]
