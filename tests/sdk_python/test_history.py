"""Series, states and fields, and the ways to write a time."""

import sys
import time
from datetime import UTC, date, datetime, timedelta

import pandas
import pytest

import ctxstore
from ctxstore import NewItem, _history

HOUR = timedelta(hours=1)
BERLIN = "Europe/Berlin"
#: Midnight in Berlin, on the day before one of 23 hours.
START = datetime(2026, 3, 27, 23, tzinfo=UTC)


def hourly(client, node, values):
    client.publish_many(NewItem(node, each, time=START + n * HOUR) for n, each in enumerate(values))


@pytest.fixture
def in_toronto(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5EDT,M3.2.0,M11.1.0")
        time.tzset()
        yield
    time.tzset()


def test_a_counter_by_local_day(client, node):
    hourly(client, node, range(100, 171))
    days = {"bucket": "day", "timezone": BERLIN, "with_": ["increase", "p50"]}
    series = client.series(node, since="2026-03-29", until=date(2026, 3, 31), **days)
    assert [(each.time.isoformat(), each.count, each.increase) for each in series.buckets] == [
        ("2026-03-29T00:00:00+01:00", 23, 23),
        ("2026-03-30T00:00:00+02:00", 24, 24),
    ]
    assert series.buckets[1].time - series.buckets[0].time == 23 * HOUR
    assert series.buckets[0].sum is None

    frame = series.to_pandas()
    assert list(frame.columns) == ["count", "min", "max", "mean", "last", "increase", "p50"]
    assert list(frame.index) == list(pandas.date_range("2026-03-29", periods=2, tz=BERLIN))
    assert (str(frame.index.tz), frame.loc["2026-03-29", "p50"]) == (BERLIN, 135)
    empty = client.series(node, until="2026-01-01", **days).to_pandas()
    assert (len(empty), str(empty.index.tz)) == (0, BERLIN)
    assert empty.dtypes.equals(frame.dtypes)


def test_a_day_whose_midnight_is_skipped_has_a_beginning(client, node):
    begins = datetime(2026, 3, 8, 5, tzinfo=UTC)
    client.publish_many(NewItem(node, n, time=begins + n * HOUR / 2) for n in (-1, 0))
    [day] = client.series(node, bucket="day", timezone="America/Havana", since="2026-03-08").buckets
    assert (day.time, day.count) == (begins, 1)


async def test_several_series(async_client, node):
    await async_client.publish_many(
        NewItem(f"{node}/{leaf}", {"w": watts, "v": 230}, time=START + n * HOUR)
        for leaf, watts in (("a", 100), ("b", 50))
        for n in range(3)
    )
    query = {"bucket": "day", "timezone": BERLIN, "until": START + 2 * HOUR, "max_gap": "1h30m"}
    found = await async_client.series_of(node, ["w", "v"], by_node=True, with_="integral", **query)
    expected = [
        [f"{node}/a", "w", 200],
        [f"{node}/a", "v", 460],
        [f"{node}/b", "w", 100],
        [f"{node}/b", "v", 460],
    ]
    assert [[each.node, each.attribute, each.buckets[0].integral] for each in found] == expected
    assert found.to_pandas()[["node", "attribute", "integral"]].to_numpy().tolist() == expected
    [together] = await async_client.series_of(node, "w", **query)
    assert (together.node, together.buckets[0].mean) == (node, 75)


def test_without_pandas_the_error_names_the_extra(client, node, monkeypatch):
    client.publish(node, 1)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"extra \[pandas\]"):
        client.series(node).to_pandas()


def test_states_are_fetched_page_by_page(client, node, monkeypatch):
    hourly(client, node, [{"open": each} for each in (True, False, False, True, False)])
    monkeypatch.setattr(_history, "_STATES_PER_PAGE", 3)
    query = {"since": START + HOUR / 2, "until": START + 5 * HOUR}
    found = client.states(node, "open", bucket="day", timezone=BERLIN, **query)
    hours = [(each.value, (each.until - each.since) / HOUR) for each in found.states]
    assert hours == [(True, 0.5), (False, 2), (True, 1), (False, 1)]
    assert [(each.value, each.seconds) for each in found.totals] == [(False, 10800), (True, 5400)]
    assert found.buckets == (ctxstore.StateBucket(time=START, totals=found.totals),)
    first = client.states(node, "open", limit=1, **query)
    assert (first.states, first.totals) == (found.states[:1], found.totals)
    assert (first.truncated, found.truncated) == (True, False)


def test_states_page_through_a_range_that_counts_from_now(client, node, monkeypatch):
    now = datetime.now(UTC)
    client.publish_many(NewItem(node, n, time=now - (5 - n) * HOUR) for n in range(5))
    monkeypatch.setattr(_history, "_STATES_PER_PAGE", 2)
    assert [each.value for each in client.states(node, since="1 day").states] == [0, 1, 2, 3, 4]


def test_fields_and_near_misses(client, node, caplog):
    hourly(client, node, [{"p1": 4, "mode": "eco"}, {"p1": 9, "mode": "off"}])
    p1, mode = client.fields(node)
    assert p1 == ctxstore.Field(
        name="p1", types=("number",), count=2, min=4, max=9, last_seen=START + HOUR, last=9
    )
    assert (mode.types, mode.min, mode.last) == (("text",), None, "off")
    assert [field.count for field in client.fields(node, since=START + HOUR)] == [1, 1]

    assert list(client.search(node, where="P1 > 0")) == []
    assert "p1" in caplog.text
    for ask in (client.series, client.states):
        caplog.clear()
        [warning] = ask(node, "P1").warnings
        assert "p1" in warning
        assert caplog.messages == [warning]


def test_spans_count_back_from_now(client, node):
    now = datetime.now(UTC)
    client.publish_many(NewItem(node, n, time=now - n * HOUR) for n in (1, 3, 100, 400))
    counts = {
        "2h": 1,
        "1h30m": 1,
        "PT2H": 1,
        "1 day, 2 hours": 2,
        "7d ago": 3,
        "2 weeks": 3,
        "1y": 4,
    }
    assert {since: len(list(client.search(node, since=since))) for since in counts} == counts
    for as_of in ("2h", "1h30m ago", 2 * HOUR):
        assert client.latest_of(node, as_of=as_of).items[node].value == 3
    assert next(client.subscribe(node, start="2 weeks ago", where="value > 3")).value >= 100


@pytest.mark.usefixtures("in_toronto")
def test_times_are_local_or_milliseconds(client, node):
    hourly(client, node, range(8))
    milliseconds = int((START + 5 * HOUR).timestamp() * 1000)
    local = ("2026-03-28", "2026-03-28T00:00", "2026-03-28 00:00:00.0", date(2026, 3, 28))
    for when in (*local, "2026-03-28T05:00:00+01:00", milliseconds, str(milliseconds)):
        assert [item.value for item in client.search(node, since=when)] == [7, 6, 5], when
        assert client.latest_of(node, as_of=when).items[node].value == 5, when
    assert client.latest_of(node, as_of=0).items == {}

    for unclear in ("2026-03-08T02:30", "2026-11-01T01:30", "2026-02-30", milliseconds // 1000):
        with pytest.raises(ValueError):
            client.fields(node, since=unclear)
    with pytest.raises(ctxstore.StoreError):
        client.fields(node, since="yesterday")
    with pytest.raises(ValueError, match="not a time zone"):
        client.series(node, timezone="Europe/Nowhere")


def test_an_item_from_the_future_is_flagged_and_not_the_latest(client, node):
    now, year = datetime.now(UTC), timedelta(days=365)
    assert client.publish(f"{node}/a", 99, time=now + year).time_warning == "ahead"
    assert client.latest(node).value == client.latest(node, where="value > 0").value == 99
    assert client.publish(f"{node}/b", 1).time_warning is None
    assert client.latest(node).value == client.latest(node, where="value > 0").value == 1
    assert client.publish(f"{node}/a", 2, time=now - 6 * year).time_warning == "behind"
    assert client.latest(f"{node}/a").value == 2
    stats = [client.node(f"{node}/{leaf}").stats for leaf in "ab"]
    assert [(each.items_ahead, each.items_behind) for each in stats] == [(1, 1), (0, 0)]
    with pytest.raises(ctxstore.NotFoundError) as caught:
        client.latest(f"{node}/absent")
    assert caught.value.code == "node_not_found"
