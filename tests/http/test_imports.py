"""`POST imports/NAME`. How files are read is tested beside the readers."""

from tests.http.api import refused

SHEET = "Datum;Raum;Temp\n01.02.2026 13:00;Küche;21,5\n01.02.2026 13:05;Bad;ERR\n"
SHEET += "01.02.2026 13:10;Bad;19\n01.02.2026 13:15;Bad;19,5\n"


def upload(api, node, file, **query):
    return api.send("POST", f"imports/{node}", file, query=query).json()


def test_questions_lead_to_a_preview_and_an_import(api, node):
    answers = {"node_column": "raum"}
    with refused("invalid", "line 2") as problem:
        upload(api, node, SHEET, **answers)
    assert problem["question"] == {
        "parameter": "date_order",
        "choices": [
            {"value": "dmy", "label": "2026-02-01"},
            {"value": "mdy", "label": "2026-01-02"},
        ],
    }
    answers["date_order"] = "dmy"
    with refused("invalid") as problem:
        upload(api, node, SHEET, **answers)
    answers[problem["question"]["parameter"]] = "+01:00"

    plan = upload(api, node, SHEET, dry_run=True, **answers)
    assert plan["nodes"] == [
        {"node": f"{node}/Bad", "rows": 2},
        {"node": f"{node}/Küche", "rows": 1},
    ]
    assert (plan["rows"], plan["published"], plan["bad_lines"]) == (3, 0, 1)
    assert (plan["first"][:16], plan["errors"][0]["line"]) == ("2026-02-01T12:00", 3)
    assert plan["preview"][0]["content"] == {"raum": "Küche", "temp": 21.5}
    assert "With a decimal comma: temp" in plan["notes"]
    with refused("node_not_found"):
        api.get(f"nodes/{node}")

    assert upload(api, node, SHEET, **answers)["published"] == 3
    assert api.ids(f"{node}/Küche") == [plan["preview"][0]["id"]]
    again = upload(api, node, SHEET, **answers)
    assert (again["published"], again["duplicates"]) == (0, 3)


def test_a_refused_row_is_left_out_and_a_refused_node_stops_it(api, other, node):
    api.create(node, content_type="application/json", max_payload_size=20)
    log = f"ts,note\n1773147600,a\n1773147601,{'b' * 20}\n1773147602,c\n"
    report = upload(api, node, log)
    assert (report["published"], [error["line"] for error in report["errors"]]) == (2, [3])
    with refused("forbidden"):
        upload(other, node, log)
    with refused("wrong_type", "application/json"):
        upload(api, node, log, value_column="note")
    with refused("invalid", "parameter timezone"):
        upload(api, node, log, timezone="Mars")
    with refused("too_large"):
        upload(api, node, b" " * (32 * 2**20 + 1))


def test_a_backfill_asks_before_it_evicts(api, node):
    api.create(node, content_type="text/plain", max_items=2)
    api.publish(node, id="today")
    log = "ts,value\n1573147600,1\n1573147601,2\n"
    for dry_run in (True, False):
        with refused("node_full", "max_items") as problem:
            upload(api, node, log, dry_run=dry_run)
        assert problem["question"]["parameter"] == "evict"
    assert api.ids(node) == ["today"]
    assert upload(api, node, log, evict=True)["published"] == 2
    assert upload(api, node, log)["duplicates"] == 2
