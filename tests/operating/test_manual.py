"""The manual's shell examples run, page by page, on a store where the README's have run."""

import re
import shlex
import subprocess

import pytest

from tests.alerts.receiver import Receiver
from tests.alerts.support import ALLOW_LOOPBACK
from tests.harness import ROOT, executable
from tests.harness.mqtt import Mosquitto
from tests.http.api import Api
from tests.operating.examples import run_examples

PAGES = "architecture browser cli configuration history import keeping model operating"
PAGES += " privacy processors search sources storage"


@pytest.mark.parametrize("page", PAGES.split())
def test_the_examples_run(page, new_store, tmp_path):
    run_examples(page, new_store(), tmp_path)


def test_those_of_http(new_store, certificate, tmp_path):
    chain, key = certificate("store")
    at = {"0.0.0.0:8060": "$SPARE_ADDRESS", "fullchain.pem": str(chain), "privkey.pem": str(key)}
    run_examples("http", new_store(), tmp_path, at)


def test_those_of_alerts(new_store, tmp_path):
    with Receiver() as receiver:
        hook = {"https://example.org/hook": receiver.url("/hook")}
        run_examples("alerts", new_store(flags=ALLOW_LOOPBACK), tmp_path, hook)


def test_those_of_influxdb(new_store, tmp_path):
    store = new_store()
    (tmp_path / "export.txt").write_text(
        "# DML\n# CONTEXT-DATABASE: home\nmeter kwh=7 1770105600000000000\n"
    )
    run_examples("influxdb", store, tmp_path, {"-port 8060": f"-port {store.port}"})
    assert store.http().get("/api/v1/content/home/meter").json() == {"kwh": 7}


def test_those_that_need_a_broker(new_store, tmp_path):
    with Mosquitto() as broker:
        at = {
            "mqtt://127.0.0.1:1883": broker.url,
            "mosquitto_pub": f"mosquitto_pub -h 127.0.0.1 -p {broker.port}",
        }
        for page, replace in [("mqtt", at), ("devices", {})]:
            (tmp_path / page).mkdir()
            run_examples(page, new_store(flags=["--mqtt", broker.url]), tmp_path / page, replace)


def test_those_of_backups_with_the_move_to_postgres(new_store, postgres, tmp_path):
    at = {"ctxstore@localhost/": f"ctxstore@127.0.0.1:{postgres.port}/"}
    server = {"PGHOST": "127.0.0.1", "PGPORT": str(postgres.port), "PGUSER": "postgres"}
    run_examples("backup", new_store(), tmp_path, at, **server)
    assert postgres.sql("SELECT count(*) FROM items", postgres.url("ctxstore")) == "1"


def test_every_link_between_pages_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
        return {"", *(re.sub(r"[^\w\- ]", "", x).lower().replace(" ", "-") for x in titles)}

    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if target.suffix == ".md":
                assert anchor in anchors(target), f"{page.name} links to {path}#{anchor}"


def test_the_first_run_names_commands_that_reach_its_own_database(new_store, tmp_path):
    store = new_store(None, f"sqlite://{tmp_path}/Ann's store.db")
    program, *arguments = shlex.split(store.wait_for_log("For a lasting token").partition(": ")[2])
    assert program == "ctxstore"
    token = subprocess.check_output([executable(), *arguments], env=store.environment(), text=True)
    assert Api(store.http(None), "", token.strip()).get("me")["admin"]
