"""Settings, the first run, and doctor."""

import re
import shlex
import socket
import subprocess
import tomllib
from pathlib import Path

import pytest

from tests.cli.shell import FAILED, USAGE, Shell
from tests.harness import ROOT, free_port
from tests.harness.mqtt import Mosquitto


def findings(cli, *flags, **options):
    return {found["check"]: found for found in cli.json("doctor", *flags, **options)}


def flags_of(store):
    return store.command()[2:]


def test_a_first_run_shows_a_link_and_a_curl_line_that_work(offline):
    with offline.running("serve") as server:
        lines = (line.decode().strip() for line in server.stdout)
        link = next(line for line in lines if "sign-in" in line)
        curl = shlex.split(next(line for line in lines if line.startswith("curl")))
        subprocess.run([*curl, "--fail", "--silent", "--noproxy", "*"], check=True)
        reply = offline.store.http(None).post(
            "/api/v1/session",
            json={"code": link.removeprefix(f"{offline.store.url}/#/sign-in?code=")},
            headers={"X-Requested-With": "ctxstore"},
        )
        assert reply.json()["jid"] == "admin@localhost"
    assert (offline.store.folder / ".local/share/ctxstore/store.db").is_file()

    with offline.running("serve") as server:
        log = next(line for line in server.stderr if b"token link" in line)
        token = offline("token", "create", "admin@localhost").strip()
        assert offline("get", "home/kitchen/temp", env={"CTXSTORE_TOKEN": token}) == "21.5"
        server.terminate()
        assert (server.stdout.read(), server.wait()) == (b"", 0)
        assert b"\x1b" not in log


def test_flags_win_over_variables_and_those_over_the_file(new_store):
    config = 'public_url = "https://file.example"\nlog = "off"\n[map]\nattribution = "file"\n'
    config += 'tiles = "https://file.example/{z}/{x}/{y}"'
    env = {"CTXSTORE_PUBLIC_URL": "https://env.example", "CTXSTORE_MAP_ATTRIBUTION": "env"}
    store = new_store(flags=["--public-url", "https://flag.example/"], env=env, config=config)
    server = store.http(None).get("/api/v1/server").json()
    assert (server["public_url"], server["map_attribution"]) == ("https://flag.example", "env")
    assert server["map_tiles"].startswith("https://file.example")
    assert "INFO" not in store.log


LINK = "--xmpp-server 127.0.0.1:{port} --xmpp-domain"


@pytest.mark.parametrize(
    ("flags", "config", "advice"),
    [
        ("--database postgres://ctx:hunter2@127.0.0.1:{port}/ctx", "", "CTXSTORE_DATABASE"),
        ("--database store.db", "", "sqlite://PATH"),
        ("--http {port}", "", "HOST:PORT"),
        ("--max-stanza-size 240", "", "at least 10000"),
        ("--log loud", "", "debug"),
        ("--admin alice", "", "alice@localhost"),
        ("--xmpp-domain context.localhost", "", "--xmpp-server"),
        (f"{LINK} context.localhost", "", "CTXSTORE_XMPP_SECRET"),
        (f"{LINK} context", '[xmpp]\nsecret = "hunter2"', "--allowed-domain"),
        ("", '[xmpp]\nsecrett = "hunter2"', "line 2: unknown field `secrett`"),
        ("", "[limits]\nnodes = 1", "nodes_per_account"),
        ("", "[defaults]\nmax_item = 1", "max_item"),
    ],
)
def test_a_wrong_setting_is_named_and_no_secret_is_shown(offline, tmp_path, flags, config, advice):
    (tmp_path / "c.toml").write_text(config)
    flags = flags.format(port=free_port()).split()
    message = offline.fails(USAGE, "serve", "--config", tmp_path / "c.toml", *flags)
    assert advice in message
    assert "hunter2" not in message


def test_the_example_configuration_works_with_every_line_in_use(new_store, prosody, certificate):
    example = (ROOT / "packaging/ctxstore.toml").read_text()
    store = new_store(prosody, config=re.sub(r"(?m)^#(\S)", r"\1", example), start=False)
    assert len(tomllib.loads(store.config)["xmpp"]) > len(tomllib.loads(example)["xmpp"])
    secret = store.folder / tomllib.loads(store.config)["xmpp"]["secret_file"]
    secret.write_text(f"{store.secret}\r\n")
    store.env["CTXSTORE_XMPP_SECRET"] = ""
    store.flags += ["--xmpp-client-server", prosody.client_address]
    store.flags += ["--backup-folder", str(store.folder / "backups")]
    for file, name in zip(certificate("store"), ("fullchain.pem", "privkey.pem"), strict=True):
        (store.folder / name).write_bytes(file.read_bytes())
    store.url = store.url.replace("http:", "https:")
    (store.folder / "mqtt-password").write_text("secret\n")
    with Mosquitto(users={"ctxstore": "secret"}) as broker:
        store.flags += ["--mqtt", broker.url]
        server = store.start().http(None).get("/api/v1/server").json()
    assert (server["xmpp_domain"], server["sign_in_domain"]) == (store.domain, "example.org")


def test_doctor_creates_nothing(offline, database, database_kind, request):
    found = findings(offline, "--database", database)
    assert {check["status"] for check in found.values()} == {"ok"}
    assert "no store yet" in found["database"]["detail"]
    if database_kind == "sqlite":
        assert not list(Path(database.removeprefix("sqlite://")).parent.iterdir())
    else:
        tables = "SELECT count(*) FROM pg_tables WHERE schemaname = 'public'"
        assert request.getfixturevalue("postgres").sql(tables, database).strip() == "0"


def test_doctor_says_how_to_fix_it(offline, tmp_path):
    (tmp_path / "notes.db").write_text("not a database, but long enough to have a header" * 9)
    with socket.create_server(("127.0.0.1", 0)) as other:
        address = f"127.0.0.1:{other.getsockname()[1]}"
        flags = ("--http", address, "--database", f"sqlite://{tmp_path}/notes.db")
        with offline.running("doctor", *flags) as doctor:
            other.accept()[0].close()
            report = doctor.stdout.read().decode()
            assert doctor.wait() == FAILED
    assert re.search(r"failed +database .*restore a backup", report)
    assert re.search(r"failed +http +another program .*--http", report)
    postgres = f"postgres://nobody@127.0.0.1:{free_port()}/none"
    assert "Postgres runs" in offline("doctor", "--database", postgres, code=FAILED)


def test_doctor_tries_the_link_unless_a_store_holds_it(new_store, paired_server, database):
    store = new_store(paired_server, database, start=False)
    cli, flags = Shell(store, None), flags_of(store)
    wrong = findings(cli, *flags, env={"CTXSTORE_XMPP_SECRET": "wrong"}, code=FAILED)
    assert "wrong secret" in wrong["link"]["detail"]
    assert "accepts" in findings(cli, *flags)["link"]["detail"]

    store.start()
    assert "is attached" in findings(cli, *flags)["link"]["detail"]
    elsewhere = [flag.replace(f":{store.port}", f":{free_port()}") for flag in flags]
    assert "not tried" in findings(cli, *elsewhere)["link"]["detail"]
    assert store.is_ready()
    assert "WARN" not in store.log
