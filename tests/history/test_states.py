"""Which values an attribute had, and for how long."""

import itertools
import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from tests.history.asking import DAY, HOUR, lines_of, log, second
from tests.history.support import SMALL_BATCH, at, pages
from tests.http.api import Api, refused


@pytest.fixture
def api(shared_store):
    return Api.of(shared_store, "alice")


def spans(reply):
    return [(x["value"], second(x["since"]), second(x["until"])) for x in reply["states"]]


def totals(reply):
    return [(total["value"], total["seconds"]) for total in reply["totals"]]


@pytest.mark.parametrize(("on", "off"), [("open", "closed"), (True, False), (2.5, 0)])
def test_states_begin_with_the_one_that_held_at_since(api, node, on, off):
    values = {-DAY: off, 10: on, 20: on, 40: off, 100: on}
    log(api, node, {n: {"door": value} for n, value in values.items()})
    log(api, node, {-5: {"battery": 90}, 30: {"battery": 89}})
    found = api.get(f"states/{node}", attribute="door", since=at(0), until=at(100))
    assert spans(found) == [(off, 0, 10), (on, 10, 40), (off, 40, 100)]
    assert (totals(found), found["next"]) == ([(off, 70), (on, 30)], None)
    assert [isinstance(value, bool) for value, _ in totals(found)] == [on is True] * 2
    quiet = api.get(f"states/{node}", attribute="door", since=at(50), until=at(60))
    assert spans(quiet) == [(off, 50, 60)]


def test_the_last_state_ends_now(api, node):
    log(api, node, {0: "on"}, "text/plain")
    before = datetime.now(UTC)
    tomorrow = (before + timedelta(days=1)).isoformat()
    api.publish(node, "off", time=tomorrow)
    for query in ({}, {"until": (before + timedelta(days=2)).isoformat()}):
        [state] = api.get(f"states/{node}", **query)["states"]
        assert (state["value"], state["since"]) == ("on", at(0))
        assert abs(datetime.fromisoformat(state["until"]) - before) < timedelta(hours=1)


def test_of_two_values_at_one_time_the_later_published_holds(api, node):
    log(api, node, {0: "a", 10: "b", 20: "c"})
    log(api, node, {10: "a"})
    assert spans(api.get(f"states/{node}", until=at(30))) == [("a", 0, 20), ("c", 20, 30)]


def test_buckets_cut_a_state_at_local_midnight(api, node):
    log(api, node, {-DAY: "off", 4 * HOUR: "on", DAY + 6 * HOUR: "off"})
    query = {"bucket": "day", "timezone": "America/New_York", "since": at(0), "until": at(2 * DAY)}
    assert [(x["time"], totals(x)) for x in api.get(f"states/{node}", **query)["buckets"]] == [
        (at(-19 * HOUR), [("off", 4 * HOUR), ("on", HOUR)]),
        (at(5 * HOUR), [("on", 23 * HOUR)]),
        (at(DAY + 4 * HOUR), [("off", 18 * HOUR), ("on", 2 * HOUR)]),
    ]


def test_pages_of_a_history_that_came_in_no_order(api, node):
    chance = random.Random(1)
    values = {n: chance.choice(["idle", "idle", "heat", "unavailable", 7]) for n in range(3000)}
    lines = lines_of({n: {"mode": value} for n, value in values.items()})
    chance.shuffle(lines)
    for batch in (lines[SMALL_BATCH:1500], lines[1500:], lines[:SMALL_BATCH]):
        api.batch(node, batch)
    runs = [(value, list(run)) for value, run in itertools.groupby(range(7, 2990), values.get)]
    query = {"attribute": "mode", "since": at(7), "until": at(2990), "bucket": "10m"}
    found = pages(api, f"states/{node}", limit=700, **query)
    assert [span for page in found for span in spans(page)] == [
        (value, run[0], run[-1] + 1) for value, run in runs
    ]
    assert [len(page.get("buckets", [])) for page in found] == [5, 0, 0, 0][: len(found)]
    for page in found:
        assert dict(totals(page)) == Counter(values[n] for n in range(7, 2990))


def test_what_has_no_states_is_explained(api, node):
    leaf = f"{node}/meter"
    log(api, leaf, {n: {"Energy": n} for n in range(1001)})
    empty = api.get(f"states/{leaf}", attribute="energy")
    assert (empty["states"], empty["totals"]) == ([], [])
    assert "Energy" in empty["warnings"][0]
    with refused("invalid", "ask for a series"):
        api.get(f"states/{leaf}", attribute="Energy")
    with refused("invalid", "widen bucket"):
        api.get(f"states/{leaf}", attribute="Energy", since=at(999), bucket="1s")
    with refused("invalid_cursor"):
        api.get(f"states/{leaf}", cursor="x")
    with refused("unsupported", "collection"):
        api.get(f"states/{node}")
