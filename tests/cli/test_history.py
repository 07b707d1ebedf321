"""Series, states and fields at the command line, and tidying up."""

import csv
import io
import json
import re
from datetime import UTC, datetime, timedelta

import pytest

from tests.cli.shell import BAD_INPUT, CONFLICT, DENIED, FAILED, NOT_FOUND, USAGE, Shell
from tests.harness import wait_until

# Berlin's clocks go forward on the 29th, which has 23 hours.
MIDNIGHT = datetime(2020, 3, 27, 23, tzinfo=UTC)
BERLIN = ("--timezone", "Europe/Berlin")
DAILY_KWH = ("--attribute", "kwh", "--bucket", "day", "--with", "increase")


def load(cli, node, rows, start=MIDNIGHT):
    """Imports each object an hour after the one before, and returns standard error."""
    times = (start + timedelta(hours=hour) for hour in range(len(rows)))
    lines = [json.dumps({"time": t.isoformat()} | row) for t, row in zip(times, rows, strict=True)]
    return cli.run("import", "-", node, "--format", "ndjson", stdin="\n".join(lines))[1]


def ago(**span):
    return datetime.now(UTC) - timedelta(**span)


def cells(text):
    return [line.split("\t") for line in text.splitlines()]


def shown(text):
    """The cells of a terminal's tables."""
    return [re.split(r"\s\s+", line) for line in text.splitlines()]


@pytest.fixture
def meter(cli, node):
    """Three days of a counter that rises by 2 an hour."""
    load(cli, f"{node}/meter", [{"kwh": 2 * n, "volts": 230 + n % 3} for n in range(71)])
    return f"{node}/meter"


def test_days_are_those_of_the_given_zone_or_of_this_machine(cli, meter):
    rows = cells(cli("series", meter, *DAILY_KWH, *BERLIN))
    assert [(row[0], row[1], row[-1]) for row in rows] == [
        ("2020-03-28T00:00:00+01:00", "24", "46"),
        ("2020-03-29T00:00:00+01:00", "23", "46"),
        ("2020-03-30T00:00:00+02:00", "24", "48"),
    ]
    assert cells(cli("series", meter, *DAILY_KWH, env={"TZ": "Europe/Berlin"})) == rows
    assert len(cells(cli("series", meter, *DAILY_KWH))) == 4
    assert "--timezone" in cli.fails(USAGE, "series", meter, *DAILY_KWH, env={"TZ": "JST-9"})

    one_day = ("--since", "2020-03-29", "--until", "2020-03-30")
    assert shown(cli.on_terminal("series", meter, *DAILY_KWH, *BERLIN, *one_day)) == [
        ["TIME", "COUNT", "MIN", "MAX", "MEAN", "LAST", "INCREASE"],
        ["2020-03-29", "23", "48", "92", "70", "92", "46"],
    ]


def test_several_series_as_rows_csv_and_json(cli, node, meter):
    load(cli, f"{node}/=other", [{"kwh": 5}])
    asked = ("series", node, "--by", "node", "--attribute", "kwh", "--attribute", "volts")
    asked += ("--bucket", "month", "--with", "sum,first", *BERLIN)
    rows = cells(cli(*asked))
    assert [row[1:4] for row in rows] == [
        [f"{node}/=other", "kwh", "1"],
        [meter, "kwh", "71"],
        [meter, "volts", "71"],
    ]
    header, *same = csv.reader(io.StringIO(cli(*asked, "--csv")))
    assert ",".join(header) == "time,node,attribute,count,min,max,mean,last,sum,first"
    assert same == rows
    (reply,) = cli.json(*asked)
    assert reply["series"][0]["buckets"][0]["sum"] == 5


def test_a_chart_draws_the_first_figure(cli, meter):
    title, *bars, axis = cli("series", meter, *DAILY_KWH, *BERLIN, "--chart").splitlines()
    assert title == f"{meter}: increase of kwh per day"
    assert (bars[0], bars[-1]) == ("48 ┤▅▅▅ ▅▅▅ ███", " 0 ┤███ ███ ███")
    assert axis.split() == ["2020-03-28", "2020-03-30"]
    for width in [(), ("--bucket", "1s")]:
        chart = cli("series", meter, "--attribute", "volts", "--chart", *width)
        assert max(map(len, chart.splitlines()[1:])) <= 80


@pytest.mark.parametrize(
    "command",
    [
        ("series", "--attribute", "KWH"),
        ("series", "--attribute", "KWH", "--csv"),
        ("series", "--attribute", "KWH", "--json"),
        ("series", "--attribute", "KWH", "--chart"),
        ("states", "--attribute", "KWH"),
        ("search", "--where", "KWH > 1"),
    ],
    ids=" ".join,
)
def test_a_near_miss_is_named_on_standard_error(cli, meter, command):
    assert re.match("warning: .*kwh", cli.run(*command, meter)[1])


def test_wrong_questions_have_their_exit_codes(cli, node):
    for flags in [
        ("--bucket", "fortnight"),
        ("--timezone", "Mars/Olympus"),
        ("--with", "median"),
        ("--csv", "--json"),
        ("--since", "2020-03-29T02:30", *BERLIN),
        ("--since", "1773147600"),
    ]:
        cli.fails(USAGE, "series", node, *flags)
    for command in ("series", "states", "fields"):
        cli.fails(NOT_FOUND, command, node)


def test_states_with_their_totals(cli, node):
    load(cli, node, [{"door": state} for state in ["shut"] * 23 + ["open"] * 2 + ["shut"]])
    asked = ("states", node, "--attribute", "door", "--until", "2020-03-30", *BERLIN)
    assert shown(cli.on_terminal(*asked)) == [
        ["SINCE", "UNTIL", "VALUE", "DURATION"],
        ["2020-03-28 00:00:00", "2020-03-28 23:00:00", "shut", "23h"],
        ["2020-03-28 23:00:00", "2020-03-29 01:00:00", "open", "2h"],
        ["2020-03-29 01:00:00", "2020-03-30 00:00:00", "shut", "22h"],
        [""],
        ["VALUE", "TOTAL"],
        ["shut", "1d 21h"],
        ["open", "2h"],
    ]
    assert [state["value"] for state in cli.json(*asked)] == ["shut", "open", "shut"]
    assert cells(cli(*asked, "--totals")) == [["shut", "162000"], ["open", "7200"]]
    assert [(row[0][:10], *row[1:]) for row in cells(cli(*asked, "--bucket", "day"))] == [
        ("2020-03-28", "shut", "82800"),
        ("2020-03-28", "open", "3600"),
        ("2020-03-29", "shut", "79200"),
        ("2020-03-29", "open", "3600"),
    ]


def test_states_follow_pages(cli, node):
    load(cli, node, [{"value": n % 2} for n in range(10_003)], ago(days=500))
    assert [row[2] for row in cells(cli("states", node))] == [str(n % 2) for n in range(10_003)]


def test_fields_and_times_in_milliseconds(cli, node, meter):
    rows = {row[0]: row for row in cells(cli("fields", node))}
    assert rows["kwh"][1:5] + rows["kwh"][6:] == ["number", "71", "0", "140", "140"]
    until = int(MIDNIGHT.timestamp() + 7200) * 1000
    assert {field["count"] for field in cli.json("fields", meter, "--until", until)} == {2}
    assert len(cli.items(meter, "--until", until)) == 2


def test_stored_names_and_values_cannot_control_the_terminal(cli, node):
    name = "a\u202eb"
    cli("publish", f"{node}/{name}", json.dumps({name: 1, "mode": "\x1b[2J"}), "--time", "1h")
    series = ("series", node, "--by", "node", "--attribute", name)
    states = ("states", f"{node}/{name}", "--attribute", "mode")
    for command in [series, (*series, "--csv"), (*series, "--chart"), states, ("fields", node)]:
        text = cli.on_terminal(*command)
        assert "\\u{" in text, command
        assert not set(text) & set("\x1b\u202e"), command


def test_deleting_a_range_counts_and_asks_first(cli, node, meter):
    day = ("delete", node, "--since", "2020-03-28", "--until", "2020-03-29")
    assert "24 items" in cli.run(*day, "--dry-run")[1]
    assert f"Delete 24 items of {node}?" in cli.on_terminal(*day, typed="\n", code=FAILED)
    assert len(cli.items(meter)) == 71
    assert "Deleted 24 items" in cli.on_terminal(*day, typed="y\n")
    assert "nothing was deleted" in cli.on_terminal(*day)
    assert cli.json("delete", meter, "--where", "kwh >= 138", "--erase")[0]["deleted"] == 2

    # None of these may fall back on deleting more.
    cli.fails(BAD_INPUT, "delete", meter, "--where", "")
    for flags in [
        ("--since", ""),
        ("--dry-run",),
        ("--dry-run", "--purge"),
        ("--since", "1h", "-r"),
    ]:
        cli.fails(USAGE, "delete", meter, *flags)
    assert len(cli.items(meter)) == 45


def test_renaming(cli, node):
    old, new = f"{node}/old", f"{node}/attic/new"
    cli("publish", old, "1")
    cli("publish", f"{node}/taken", "1")
    cli.fails(CONFLICT, "rename", old, f"{node}/taken")
    assert "Dry run" in cli.run("rename", old, new, "--dry-run")[1]
    assert "Renamed" in cli.on_terminal("rename", old, new)
    assert new in cli.fails(NOT_FOUND, "get", old)
    cli("publish", old, "2")
    assert [item["content"] for item in cli.items(new)] == ["1", "2"]


def test_whatever_would_remove_items_asks_first(cli, node):
    leaf, brief = f"{node}/temp", f"{node}/brief"
    load(cli, leaf, [{"value": n} for n in range(3)], ago(days=10))
    cli("create", brief, "--collection", "--keep", "1d")
    for command in [
        ("configure", node, "--keep", "1w"),
        ("configure", leaf, "--keep-raw", "2d"),
        ("configure", leaf, "--set", f"parent={brief}"),
        ("rename", leaf, f"{brief}/temp"),
    ]:
        assert "3 items?" in cli.on_terminal(*command, typed="n\n", code=FAILED)
    assert len(cli.items(leaf)) == 3
    assert "warning: " in cli.on_terminal("rename", leaf, f"{brief}/temp", typed="y\n")
    wait_until(lambda: not cli.items(brief), "keep to remove the items")


def test_keep_settings_take_spans(cli, node):
    def settings(*command):
        (reply,) = cli.json(*command)
        return [reply[field] for field in ("keep", "keep_raw", "summary_step")]

    flags = ("--keep", "2y", "--keep-raw", "30d", "--summary-step", "1h30m")
    assert settings("create", node, "--collection", *flags) == [63_115_200, 2_592_000, 5400]
    flags = ("--keep", "forever", "--set", "keep_raw=1y", "--summary-step", "")
    assert settings("configure", node, *flags) == ["forever", 31_557_600, None]
    assert "30d" in cli.fails(BAD_INPUT, "configure", node, "--keep", "soon")


def test_a_window_takes_grace_and_amend_and_warns_of_mixing(cli, node):
    for sensor in "ab":
        cli("publish", f"{node}/in/{sensor}", "1")
    cli("create", f"{node}/out", "--type", "application/json")
    route = ("processor", "put", node, "--from", f"{node}/in", "--to", f"{node}/out")
    cli.fails(USAGE, *route, "--amend")
    assert "warning: " in cli.run(*route, "--window", "1h", "--grace", "5m", "--amend")[1]
    assert "warning: " in cli.run("processor", "show", node)[1]
    window = cli.json("processor", "show", node)[0]["window"]
    assert (window["grace"], window["amend"]) == (300, True)


def test_wrong_clocks_are_told_once_and_do_not_pin_the_latest(cli, node):
    leaf = f"{node}/temp"
    assert cli.run("publish", leaf, '{"value": 1}')[1] == ""
    told = load(cli, leaf, [{"value": 9}] * 3, ago(days=-400))
    assert told.count("warning: ") == 1
    assert "3 items are dated more than five minutes ahead" in told
    assert (
        "1 item is dated more than five years" in cli.run("publish", leaf, "{}", "--time", "9y")[1]
    )
    load(cli, f"{node}/wrong", [{"value": 9}], ago(days=-400))
    for name in (leaf, node):
        assert cli.json("get", name)[0]["content"] == json.loads(cli("get", name)) == {"value": 1}


def test_get_as_json_says_why_there_is_no_item(cli, node):
    cli.fails(NOT_FOUND, "get", node, "--json")
    cli("create", node, "--type", "text/plain", "--access", "whitelist")
    assert "no such item" in cli.fails(NOT_FOUND, "get", node, "--json")
    cli("publish", node, "1")
    Shell(cli.store, "bob").fails(DENIED, "get", node, "--json")
