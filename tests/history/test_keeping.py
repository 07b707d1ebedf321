"""`keep` and `keep_raw`. A running `compact` stands in for waiting on the background's round."""

import random

import pytest

from tests.history.aging import (
    DAY,
    HOUR,
    assert_same,
    buckets,
    comes_to_hold,
    ctxstore,
    hourly,
    line,
    on,
    per_day,
    stored,
    warnings,
)
from tests.history.support import kill_once
from tests.http.api import JPEG, Api, refused

OF_A_LEVEL = "sum,first,weighted_mean,integral"
OF_A_COUNTER = f"{OF_A_LEVEL},increase"


def summaries(history):
    return history.number("SELECT count(*) FROM summaries")


def meter():
    """Readings every five minutes, with an outage, and a counter that jitters and is reset."""
    dice, total = random.Random(3), 500.0
    for day in (0, 1, 2, 18):
        for seconds in range(17, DAY, 300):
            total = 0.5 if (day, seconds) == (1, 9017) else total + dice.random()
            if day != 2 or not 5 * HOUR + 900 < seconds < 11 * HOUR + 600:
                power = round(dice.uniform(-50, 900), 1)
                energy = total - (1.5 if total > 50 and dice.random() < 0.2 else 0)
                yield line(day, seconds, energy=round(energy, 3), power=power, on=power > 400)


def test_a_series_gives_the_same_figures_from_summaries(history):
    api = history.api
    api.batch("home/meter", meter())
    questions = [
        {"attribute": attribute, "extra": extra, **query}
        for attribute, extra in {
            "energy": OF_A_COUNTER,
            "power": OF_A_LEVEL,
            "on": OF_A_COUNTER,
        }.items()
        for query in (
            {"bucket": "1h"},
            {"bucket": "day", "timezone": "America/Toronto"},
            {"bucket": "6h", "since": on(1, 6 * HOUR), "until": on(2, 12 * HOUR)},
        )
    ]
    before = [buckets(api, "home/meter", **query) for query in questions]
    api.patch("nodes/home", {"keep_raw": "10d"})
    comes_to_hold(api, {"home/meter": 288})
    gone = api.get("items/home/meter", until=on(18))
    assert gone["items"] == [] and "summar" in warnings(gone)
    for _ in range(2):
        for query, expected in zip(questions, before, strict=True):
            assert_same(buckets(api, "home/meter", **query), expected)
            assert_same(buckets(api, "home", **query), expected)
        history.store.restart()

    medians = buckets(api, "home/meter", "p50", attribute="power")
    assert ["p50" in each for each in medians] == [False, False, False, True]
    filtered = api.get("series/home/meter", attribute="power", bucket="1d", where="power > -99")
    assert [each["count"] for each in filtered["buckets"]] == [288]
    assert "summar" in warnings(filtered)


def test_settings_reach_down_unless_overridden(history):
    api = history.api
    leaves = ["home/plain", "home/own", "home/safe/deep", "home/raw", "away/moved", "homely"]
    for leaf in leaves:
        api.batch(leaf, hourly(0, 8, 18))
    api.patch("nodes/home/own", {"keep": 5 * DAY})
    api.patch("nodes/home/safe", {"keep": "forever", "keep_raw": "forever"})
    api.patch("nodes/home/raw", {"keep_raw": "forever"})
    changed = api.patch("nodes/home", {"keep": "16d", "keep_raw": "6d"})
    assert (changed["keep"], changed["keep_raw"]) == (16 * DAY, 6 * DAY)
    history.compact()
    assert [len(api.items(leaf)) for leaf in leaves] == [24, 24, 72, 48, 72, 72]
    days = [list(per_day(api, leaf)) for leaf in leaves[:4]]
    assert days == [[8, 18], [18], [0, 8, 18], [8, 18]]

    api.patch("nodes/home/raw", {"keep_raw": None})
    assert "keep" in warnings(api.patch("nodes/away/moved", {"parent": "home"}))
    api.batch("home/new", hourly(0, 8, 18))
    history.compact()
    for leaf in ("home/raw", "away/moved", "home/new"):
        assert (len(api.items(leaf)), per_day(api, leaf)) == (24, {8: 24, 18: 24})

    # Children that outlive their collection go on keeping as much as they did.
    api.delete("nodes/home/safe")
    history.compact()
    assert len(api.items("home/safe/deep")) == 72
    api.delete("nodes/home")
    api.batch("home/plain", hourly(1, 9))
    history.compact()
    assert (len(api.items("home/plain")), list(per_day(api, "home/plain"))) == (24, [8, 9, 18])


def test_late_readings_join_their_summary_once(history):
    api = history.api
    api.create("temp", content_type="application/json", keep_raw="10d")
    api.batch("temp", [line(1, 600, value=10), line(1, 1800, value=20)])
    history.compact()
    late = [line(1, 0, value=3), line(1, 1200, value=47), line(0, 0, value=1)]
    assert api.batch("temp", late)["published"] == 3
    figures = ("time", "count", "min", "max", "mean", "first", "last")
    expected = [(on(0), 1, 1, 1, 1, 1, 1), (on(1), 4, 3, 47, 20, 3, 20)]

    def check():
        found = buckets(api, "temp", "first", bucket="1h")
        assert [tuple(each[name] for name in figures) for each in found] == expected

    check()
    comes_to_hold(api, {"temp": 0})
    check()
    assert api.batch("temp", late)["duplicates"] == 3
    assert api.publish("temp", {"value": 3}, id="d1s0", time=on(1))["duplicate"]
    check()


def test_importing_a_file_again_counts_it_once(history, tmp_path):
    api, file = history.api, tmp_path / "log.csv"

    def load(*days):
        rows = [f"{on(day, n * 600)},{n % 7}" for day in days for n in range(144)]
        file.write_text("\n".join(["time,temp", *rows]))
        ctxstore(history.store, "import", file, "log")
        assert per_day(api, "log", attribute="temp") == dict.fromkeys(days, 144)

    load(1, 18)
    load(1, 18)
    api.patch("nodes/log", {"keep_raw": "10d"})
    history.compact()
    load(0, 1, 2, 18)
    history.compact()
    assert per_day(api, "log", attribute="temp") == dict.fromkeys([0, 1, 2, 18], 144)
    comes_to_hold(api, {"log": 144})


def test_what_has_no_numbers_stays_until_keep(history):
    api = history.api
    api.publish("home/door", "open", time=on(8))
    api.publish("home/camera", JPEG, time=on(8), query={"attr.exposure": 3})
    api.batch("home/temp", hourly(0, 8))
    api.patch("nodes/home", {"keep_raw": "6d", "summary_step": DAY})
    history.compact()
    comes_to_hold(api, {"home/door": 1, "home/camera": 1, "home/temp": 0})

    change = api.patch("nodes/home", {"keep": "16d"})
    assert "summaries of 24 readings" in warnings(change)
    history.compact()
    assert (per_day(api, "home/temp"), len(api.items("home"))) == ({8: 24}, 2)
    api.patch("nodes/home", {"keep": "7d"})
    history.compact()
    assert (buckets(api, "home/temp"), api.items("home"), summaries(history)) == ([], [], 0)


def test_summaries_go_with_a_purge_and_with_their_node(history):
    api, leaves = history.api, ["home/purged", "home/deleted", "home/room/below", "home/off"]
    api.create("home", kind="collection", keep_raw="10d")
    for leaf in leaves:
        api.batch(leaf, hourly(0))
    history.compact()
    assert per_day(api, "home") == {0: 96}
    api.delete("items/home/purged", all="true")
    api.delete("nodes/home/deleted")
    api.delete("nodes/home/room", recursive="true")
    api.patch("nodes/home/off", {"persist_items": False})
    assert buckets(api, "home") == []
    history.compact()
    assert summaries(history) == 0
    for leaf in leaves[:3]:
        assert api.batch(leaf, hourly(0))["published"] == 24
    assert per_day(api, "home") == {0: 72}


def set_while_stopped(history, node, **settings):
    """Stops the store, and leaves settings that it has had no chance to apply."""
    never = {name: 3_000_000_000 + n for n, name in enumerate(settings)}
    history.api.patch(f"nodes/{node}", never)
    history.store.stop()
    for name, seconds in settings.items():
        old, new = f'"{name}":{never[name]}', f'"{name}":{seconds}'
        history.sql(f"UPDATE records SET checksum = NULL, value = replace(value, '{old}', '{new}')")


def test_compact_applies_both_without_a_server(history):
    history.api.batch("temp", hourly(0, 8, 18))
    set_while_stopped(history, "temp", keep=16 * DAY, keep_raw=6 * DAY)
    history.compact()
    assert history.rows() + history.sealed() == 24
    history.store.start()
    assert per_day(history.api, "temp") == {8: 24, 18: 24}


def kill_once_it_has_summarised_more(history, process, before):
    progress = "SELECT coalesce(sum(readings), 0) FROM summaries WHERE attribute = 'value'"
    kill_once(process, lambda: history.number(progress, timeout=0) > before)
    return history.number(progress)


def test_a_crash_while_summarising_loses_and_doubles_nothing(history):
    api, leaves = history.api, [f"home/s{n}" for n in range(20)]
    for leaf in leaves:
        api.batch(leaf, [line(0, n * 200, value=n) for n in range(300)])
    before = buckets(api, "home", "sum,increase", bucket="1h")
    set_while_stopped(history, "home", keep_raw=10 * DAY)
    done = kill_once_it_has_summarised_more(history, history.start_compact(), 0)
    # On a very busy machine, `compact` may have had time to finish.
    done = min(done, 20 * 300 - 1)
    kill_once_it_has_summarised_more(history, history.store.start(wait=False).process, done)
    history.store.kill()
    history.store.start()
    assert_same(buckets(api, "home", "sum,increase", bucket="1h"), before)
    history.compact()
    assert api.items("home") == []
    assert_same(buckets(api, "home", "sum,increase", bucket="1h"), before)
    history.check_tables()


@pytest.mark.parametrize("database_kind", ["sqlite"])
def test_a_change_says_what_it_costs(shared_store, node):
    api, bob = Api.of(shared_store, "alice"), Api.of(shared_store, "bob")
    api.batch(f"{node}/temp", hourly(0, 8, 18))
    path = f"nodes/{node}"
    foreseen = api.patch(path, {"keep": "16d", "keep_raw": "6d"}, dry_run="true")
    assert foreseen["removed_items"] == 48
    assert "removes 24 items" in warnings(foreseen) and "24 items by summ" in warnings(foreseen)
    assert not api.get(path).get("keep")
    assert warnings(api.patch(path, {"keep": "1y"})) == ""
    assert "keep_raw" in warnings(api.patch(path, {"keep_raw": "2y"}))
    for idle in ("max_items", "item_expire"):
        assert "keep or keep_raw" in warnings(api.patch(path, {idle: 1}))
    assert stored(api, f"{node}/temp") == 72

    bad = [{"keep": x} for x in (0, -1, "soon", True)] + [{"summary_step": x} for x in (0, 8 * DAY)]
    assert [spec for spec in bad if api.reply("PATCH", path, spec).status_code != 400] == []
    api.affiliate(node, bob, "publisher")
    with refused("forbidden"):
        bob.patch(path, {"keep": "1d"})
