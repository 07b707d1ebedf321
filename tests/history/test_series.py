"""Series: local buckets, further figures, lists, CSV and refusals."""

import csv
import io
from urllib.parse import unquote

import pytest

from tests.history.asking import DAY, HOUR, column, log, second
from tests.history.support import START, at
from tests.http.api import Api, refused


@pytest.fixture
def api(shared_store):
    return Api.of(shared_store, "alice")


def series(api, node, figures="", **query):
    return api.get(f"series/{node}", query={"with": figures}, **query)


def table(response):
    assert response.headers["content-type"].startswith("text/csv")
    return list(csv.reader(io.StringIO(response.text)))


def test_a_local_day_has_23_or_25_hours(api, node):
    # New York's clocks change on the days 0 and 238.
    days = [*range(-1, 3), *range(237, 241)]
    log(api, node, {day * DAY + hour * HOUR: 1000 for day in days for hour in range(24)})
    for day, midnight, hours in [(0, 5, 23), (238, 4, 25)]:
        since = day * DAY + midnight * HOUR
        query = {"timezone": "America/New_York", "since": at(since)}
        query["until"] = at(since + hours * HOUR)
        for bucket in ("day", "1d"):
            [found] = series(api, node, "integral", bucket=bucket, **query)["buckets"]
            assert (found["time"], found["count"]) == (at(since), hours)
            assert found["integral"] == pytest.approx(1000 * hours)
        assert column(series(api, node, bucket="1h", **query), "count") == [1] * hours


def test_hours_count_from_local_midnight_and_weeks_from_monday(api, node):
    log(api, node, {0: 1, 1799: 2, 1800: 3, DAY: 4})
    hours = series(api, node, bucket="1h", timezone="Asia/Kolkata")
    assert list(map(second, column(hours, "time"))) == [-1800, 1800, DAY - 1800]
    assert column(series(api, node, bucket="week"), "time") == [at(-6 * DAY), at(DAY)]
    assert column(series(api, node, bucket="1y"), "time") == ["2024-01-01T00:00:00.000000Z"]


def test_further_figures_come_only_on_request(api, node):
    log(api, node, {0: 4, 1: 1, 2: "unavailable", 3: 10})
    basics = {"time": at(0), "count": 3, "min": 1, "max": 10, "mean": 5, "last": 10}
    plain = series(api, node, bucket="day")
    assert plain == {"attribute": "value", "bucket": DAY, "buckets": [basics]}
    [more] = series(api, node, ["sum,first", "p50", "p95"], bucket="day")["buckets"]
    assert more == basics | {"sum": 15, "first": 4, "p50": 4, "p95": pytest.approx(9.4)}


@pytest.mark.parametrize(
    ("counter", "increases"),
    [
        ([100, 103, 103, 110], [0, 3, 0, 7]),
        ([100, 99, 100, 102], [0, 0, 0, 2]),
        ([100, 90, 101], [0, 0, 1]),
        ([100, 89, 90], [0, 89, 1]),
        ([100, 2, 5], [0, 2, 3]),
    ],
)
def test_a_counter_rises_jitters_and_is_reset(api, node, counter, increases):
    log(api, node, {n * DAY: value for n, value in enumerate(counter)})
    assert column(series(api, node, "increase", bucket="day"), "increase") == increases


def test_a_counter_starts_from_the_last_number_before_the_range(api, node):
    log(api, node, {-400 * DAY: 100, -HOUR: "unavailable", HOUR: 130, 2 * HOUR: 131})
    assert column(series(api, node, "increase", bucket="day", since=at(0)), "increase") == [31]


def test_jitter_across_the_start_of_the_range_adds_nothing(api, node):
    log(api, node, {-120: 100, -60: 99, 0: 100, 60: 101})
    assert column(series(api, node, "increase", bucket="day", since=at(0)), "increase") == [1]


@pytest.mark.parametrize("false", [0, 5400, 99_999])
def test_a_false_reading_is_named_and_can_be_filtered_out(api, node, false):
    log(api, node, {0: 5000, 60: false, 120: 5001})
    found = series(api, node, "increase", bucket="day")
    assert f"{node} at {at(60)}" in found["warnings"][0]
    mended = series(api, node, "increase", bucket="day", where=f"value <> {false}")
    assert (column(mended, "increase"), mended.get("warnings")) == ([1], None)


def test_a_value_holds_until_the_next_but_not_across_an_outage(api, node):
    log(api, node, {0: 60, 600: 60, 1200: 120, 1800: 600, 3 * HOUR: 6})
    query = {"bucket": "1h", "until": at(3 * HOUR)}
    found = series(api, node, "integral,weighted_mean", **query)
    assert (column(found, "integral"), column(found, "weighted_mean")) == ([140], [210])
    assert "max_gap" in found["warnings"][0]
    longer = series(api, node, "integral", max_gap="3h", **query)
    assert (column(longer, "integral"), column(longer, "count")) == ([340, 600, 600], [4, 0, 0])
    assert "warnings" not in longer
    api.patch(f"nodes/{node}", {"expect_every": 3 * HOUR})
    assert series(api, node, "integral", **query) == longer


def test_a_match_holds_through_what_a_filter_leaves_out_with_a_warning(api, node):
    log(api, node, {0: 100, 1800: -50, HOUR: 100})
    found = series(api, node, "integral", bucket="1h", until=at(HOUR), where="value > 0")
    assert column(found, "integral") == [100]
    assert "filter" in found["warnings"][0]


def test_a_series_of_text_points_to_states(api, node):
    log(api, node, {0: "open", 1: "closed"})
    found = series(api, node)
    assert found["buckets"] == []
    assert "states" in found["warnings"][0]


def test_a_list_has_a_series_for_each_leaf_and_attribute(api, node):
    log(api, f"{node}/b", {0: {"t": 20, "h": 40}})
    log(api, f"{node}/a", {1: {"t": 10, "h": 60}})
    log(api, f"{node}/door", {2: {"open": True}})

    def means(**query):
        found = series(api, node, bucket="day", **query)["series"]
        return [(x["node"].removeprefix(node), x["attribute"], *column(x, "mean")) for x in found]

    assert means(attribute=["t", "h"]) == [("", "t", 15), ("", "h", 50)]
    assert means(attribute="open", by="node") == [("/door", "open", 1)]
    assert means(attribute=["t", "h"], by="node") == [
        ("/a", "t", 10),
        ("/a", "h", 60),
        ("/b", "t", 20),
        ("/b", "h", 40),
    ]


def test_csv_has_local_times_and_the_figures_in_the_order_asked(api, node):
    log(api, node, {0: -1.5, 60: 2.5})
    query = {"bucket": "day", "format": "csv", "with": "p50,sum", "timezone": "Asia/Kolkata"}
    assert table(api.send("GET", f"series/{node}", query=query)) == [
        ["time", "count", "min", "max", "mean", "last", "p50", "sum"],
        ["2024-03-10T00:00:00+05:30", "2", "-1.5", "2.5", "0.5", "2.5", "0.5", "1"],
    ]
    empty = api.send("GET", f"series/{node}", format="csv", attribute="välue")
    assert len(table(empty)) == 1
    assert "välue" in unquote(empty.headers["ctxstore-warning"])


def test_names_stay_text_in_csv(api, node):
    name = f'=SUM(1,"{node}")'
    log(api, name, {0: {"@cmd": -1}})
    query = {"format": "csv", "by": "node", "attribute": "@cmd", "bucket": "day"}
    header, row = table(api.send("GET", f"series/{name}", **query))
    assert header[:5] == ["time", "node", "attribute", "count", "min"]
    assert row[:5] == [at(0), f"'{name}", "'@cmd", "1", "-1"]


def test_times_may_be_milliseconds(api, node):
    log(api, node, {0: 1, 0.001: 2, 1: 3})
    start = int(START.timestamp()) * 1000
    assert column(series(api, node, "sum", since=start + 1, until=start + 1000), "sum") == [2]
    assert column(series(api, node, "sum", since=0, bucket="year"), "sum") == [6]
    assert len(api.items(node, since=start + 1)) == 2


def test_a_bad_question_is_refused_with_the_reason(api, node):
    log(api, node, {0: 1, DAY: 2})
    for query, reason in [
        ({"bucket": "fortnight"}, "day, week, month or year"),
        ({"bucket": "day", "timezone": "Berlin"}, "Europe/Berlin"),
        ({"bucket": "7h", "timezone": "Europe/Berlin"}, "divides a day"),
        ({"bucket": "1s", "with": "integral", "max_gap": "2d"}, "widen bucket"),
        ({"with": "median"}, "p50"),
        ({"max_gap": "0"}, "max_gap"),
        ({"since": 1_710_028_800}, "milliseconds"),
        ({"by": "room"}, "node"),
        ({"format": "xlsx"}, "csv"),
        ({"attribute": list("abcdefghijklmnopq")}, "16 attributes"),
        ({"since": at(1), "until": at(0)}, "until"),
    ]:
        with refused("invalid", reason):
            api.get(f"series/{node}", query=query)
