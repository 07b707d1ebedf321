"""Import and export against a store. How files are read is tested beside the readers."""

import csv
import io
import json
import random

from tests.cli.shell import BAD_INPUT, CONFLICT, NOT_FOUND, Shell

EXCEL = (
    "Klimalogger;;;\r\n;;;\r\nDatum;Uhrzeit;Raum;Temp (°C)\r\n"
    "01.02.2026;13:00;Küche;21,5\r\n01.02.2026;13:00;Büro;\r\n"
    "01.02.2026;13:05;Küche;1.021,5\r\n01.02.2026;13:05;Küche;1.021,5\r\n"
)
SETTLED = ("--date-order", "dmy", "--timezone", "Europe/Berlin")


def summary(published=0, duplicates=0, bad_lines=0):
    return [{"published": published, "duplicates": duplicates, "bad_lines": bad_lines}]


def as_published(cli, node):
    """What a copy of the node must share with it."""
    lines = [json.loads(line) for line in cli.run("export", node)[0].splitlines()]
    return [line | {"node": line["node"].removeprefix(node)} for line in lines]


def test_a_spreadsheet_is_imported_once_its_ambiguities_are_settled(cli, node, tmp_path):
    log = tmp_path / "log.CSV"
    log.write_bytes(EXCEL.encode("cp1252"))
    assert "--date-order dmy" in cli.fails(BAD_INPUT, "import", log, node)
    assert "--timezone" in cli.fails(BAD_INPUT, "import", log, node, *SETTLED[:2])
    assert len(cli("import", log, node, *SETTLED, "--dry-run").splitlines()) == 4
    cli.fails(NOT_FOUND, "search", node)

    assert "Windows-1252" in cli.run("import", log, node, *SETTLED)[1]
    assert [(item["time"][:16], item["attributes"]) for item in cli.items(node)] == [
        ("2026-02-01T12:00", {"raum": "Küche", "temp (°C)": 21.5}),
        ("2026-02-01T12:00", {"raum": "Büro"}),
        *[("2026-02-01T12:05", {"raum": "Küche", "temp (°C)": 1021.5})] * 2,
    ]
    longer = (EXCEL + "02.02.2026;09:00;Bad;19\r\n").replace(";", "\t").encode("utf-16")
    assert cli.json("import", "-", node, *SETTLED, stdin=longer) == summary(1, 4)


def test_bad_rows_are_named_and_can_be_fixed(cli, node):
    cli("create", node, "--type", "application/json", "--set", "max_payload_size=30")
    rows = ["time,temp,note", "1773147600,1,", "1773147601,ERR,", f"1773147602,3,{'x' * 40}"]
    log = "\n".join([*rows, "1773147603,4,"])
    out, errors = cli.run("import", "-", node, "--json", stdin=log, code=BAD_INPUT)
    assert [json.loads(out)] == summary(2, bad_lines=2)
    assert 'line 3: "ERR" in the column temp' in errors
    assert "line 4: the content has" in errors
    fixed = log.replace("ERR", "2").replace("x" * 40, "")
    assert cli.json("import", "-", node, stdin=fixed) == summary(2, 2)


def test_a_node_of_another_type_stops_the_import_at_once(cli, node):
    cli("publish", node, "20")
    log = "time,temp,unit\n1773147600,21,Cel\n1773147601,22,Cel\n"
    assert "text/plain" in cli.fails(BAD_INPUT, "import", "-", node, stdin=log)
    cli("import", "-", node, "--value-column", "temp", stdin=log)
    assert cli.items(node)[0]["attributes"] == {"value": 21, "unit": "Cel"}


def test_json_logs_and_senml_are_imported_once(cli, node):
    own = '{"ts": 1773147600000, "id": 7, "battery": {"level": 0.5}}\n' * 2
    pack = json.dumps([{"bn": "m/", "bt": 1773147600, "n": "a", "v": 1}, {"n": "b", "v": 1}])
    for target, log in [(f"{node}/own", own), (node, pack)]:
        assert cli.json("import", "-", target, stdin=log) == summary(2)
        assert cli.json("import", "-", target, stdin=log) == summary(0, 2)
    assert cli.items(f"{node}/own")[1]["attributes"] == {"id": 7, "battery.level": 0.5}
    assert cli("get", f"{node}/m/b") == "1"


def test_rows_without_times_are_known_by_their_file(cli, node):
    timeless = ("import", "-", node, "--no-time")
    assert "--no-time" in cli.fails(BAD_INPUT, *timeless[:3], stdin="door\nopen\nopen\n")
    assert cli.json(*timeless, stdin="door\nopen\nopen\n") == summary(2)
    assert cli.json(*timeless, stdin="door\nopen\nopen\n") == summary(0, 2)
    assert cli.json(*timeless, stdin="door\nopen\nshut\n") == summary(2)


def test_a_backfill_stops_before_it_evicts_newer_readings(cli, node):
    def values():
        return [item["content"] for item in cli.items(node)]

    log = "time,value\n" + "".join(f"{1673147600 + n},{n}\n" for n in range(1, 5))
    cli("create", node, "--type", "text/plain", "--set", "max_items=3")
    cli("publish", node, "100")
    assert "--evict" in cli.fails(CONFLICT, "import", "-", node, stdin=log)
    assert values() == ["100"]
    cli("import", "-", node, "--evict", stdin=log)
    assert "max_items" in cli.fails(CONFLICT, "import", "-", node, stdin=log)
    assert values() == ["2", "3", "4"]
    newer = "time,value\n1673147604,4\n1673147605,5\n"
    assert "the oldest 1 give way" in cli.run("import", "-", node, stdin=newer)[1]
    assert values() == ["3", "4", "5"]


def test_line_protocol_merges_its_fields(cli, node):
    export = "m,room=a temp=19.5 1770105600\nm,room=a hum=55i 1770105600\n"
    assert cli.json("import", "-", node, stdin=export) == summary(2)
    assert cli.json("import", "-", node, stdin=export) == summary(0, 2)
    assert [item["content"] for item in cli.items(f"{node}/m/a")] == [{"temp": 19.5, "hum": 55}]


def test_an_import_outlasts_a_crash_of_the_store(new_store, tmp_path):
    store = new_store()
    cli = Shell(store)
    log = tmp_path / "log.csv"
    log.write_text("time,value\n" + "".join(f"{1773147600 + n},{n}\n" for n in range(6500)))
    cli("create", "log", "--type", "text/plain")
    with cli.running("import", log, "log") as importing:
        cli("watch", "log", "--all", "--count", 1)
        store.kill()
        store.start()
        assert importing.wait() == 0
    assert cli.json("configure", "log")[0]["stats"]["items"] == 6500


def publish_variety(cli, node):
    described = ("--attr", 'code="007"', "--attr", 'n="-5"', "--attr", "time=1", "--attr", "x=y")
    place = ("--location", "lat=-43.5", "--location", "lon=8", "--location", "floor=-1")
    cli("publish", f"{node}/text", '=1+1, "ü"\nnext ', *described, *place, "--id", "@id")
    cli("publish", f"{node}/text", "-1.234", "--attr", "on=true", "--attr", "word=TRUE")
    cli("publish", f"{node}/text", "", "--attr", "f=@SUM(A1)", "--expires", "1d")
    cli("publish", f"{node}/json", '{"a": {"b": 1.50}}', "--caused-by", "elsewhere@1")


def test_an_export_imports_as_the_same_items(cli, node, unique, tmp_path):
    publish_variety(cli, node)
    cli("publish", f"{node}/text", "--type", "text/plain; charset=latin1", stdin=b"\xe9t\xe9")
    for size in (10, 4_300_000):
        cli("publish", f"{node}/blob", "--attr", 'n="1"', stdin=random.Random(2).randbytes(size))
    copy, file = unique("copy"), tmp_path / "all.ndjson"
    cli("export", node, "--output", file)
    assert cli.json("import", file) == summary(0, 7)
    assert "--from" in cli.fails(BAD_INPUT, "import", file, copy)
    assert cli.json("import", file, copy, "--from", node) == summary(7)
    assert as_published(cli, copy) == as_published(cli, node)


def test_csv_is_safe_in_a_spreadsheet_and_imports_again(cli, node, unique, tmp_path):
    publish_variety(cli, node)
    copy, file = unique("copy"), tmp_path / "all.csv"
    cli("export", node, "--output", file)
    rows = list(csv.DictReader(io.StringIO(file.read_bytes().decode("utf-8-sig"))))
    starts_formula = {cell for row in rows for cell in row.values() if cell[:1] in set("=+-@")}
    assert starts_formula == {"-1.234", "-43.5", "-1"}
    assert (rows[0]["id"], rows[3]["a.b"]) == ("'@id", "1.5")
    assert cli.json("import", file, copy, "--from", node) == summary(4)
    assert as_published(cli, copy) == as_published(cli, node)

    cli("publish", f"{node}/picture", stdin=b"\xff\xd8\xff\xe0")
    assert "NDJSON" in cli.run("export", node, "--output", file)[1]
    assert "NDJSON" in cli.fails(BAD_INPUT, "import", file)


def test_a_failed_export_leaves_the_old_file(cli, node, tmp_path):
    file = tmp_path / "kept.ndjson"
    file.write_text("old")
    cli.fails(NOT_FOUND, "export", node, "--output", file)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
