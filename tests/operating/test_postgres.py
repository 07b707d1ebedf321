"""Stores that share a database, and a Postgres that is out of order for a while."""

import pytest

from tests.conftest import ADMIN_FLAGS
from tests.harness import free_port, wait_until
from tests.http.api import Api, refused
from tests.operating.support import doctor, metric


def test_stores_in_two_schemas_both_do_all_their_work(new_store, postgres):
    url = postgres.create_database()
    postgres.sql("CREATE SCHEMA one; CREATE SCHEMA two", url)
    stores = [new_store(None, f"{url}?options=-csearch_path%3D{name}") for name in ("one", "two")]
    for n, store in enumerate(stores):
        api = Api.of(store, "alice")
        api.create("door")
        api.put("processors/copy", {"kind": "route", "from": "door", "to": "copy"})
        api.publish("door", str(n))
        assert wait_until(lambda a=api: a.reply("GET", "content/copy").is_success, "the route")
        assert api.content("copy").text == str(n)
        wait_until(lambda s=store: doctor(s, "--quick")["roles"]["status"] == "ok", "its roles")
    listening = "SELECT count(DISTINCT query) FROM pg_stat_activity"
    listening += " WHERE datname = current_database() AND query LIKE 'LISTEN%'"
    wait_until(lambda: postgres.sql(listening, url) == "2", "a channel for each")


def test_a_role_that_nobody_holds_is_made_known(new_store, postgres, prosody):
    store = new_store(prosody, postgres.create_database(), flags=ADMIN_FLAGS, start=False)
    store.xmpp_address = f"127.0.0.1:{free_port()}"
    store.start(wait=False).wait_for_log("no instance holds the role notifying")
    assert "notifying" in doctor(store, "--quick")["roles"]["detail"]
    assert metric(store, 'role_vacant{role="notifying"}') == 1
    assert "notifying" in Api.of(store, "admin").get("me")["warnings"][-1]


FAULTS = {
    "read-only": ("SET default_transaction_read_only = on", "RESET ALL"),
    "too many connections": ("CONNECTION LIMIT 0", "CONNECTION LIMIT -1"),
    "closed": ("ALLOW_CONNECTIONS false", "ALLOW_CONNECTIONS true"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_passing_fault_gives_503(new_store, postgres, unique, fault):
    name = unique("ctx").replace("-", "")
    postgres.sql(f"CREATE ROLE {name} LOGIN")
    postgres.sql(f"CREATE DATABASE {name} OWNER {name}")
    store = new_store(None, postgres.url(name).replace("postgres@", f"{name}@"))
    api = Api.of(store, "alice")
    api.publish("door", "open")

    begin, end = FAULTS[fault]
    postgres.sql(f"ALTER DATABASE {name} {begin}")
    sessions = f"FROM pg_stat_activity WHERE datname = '{name}'"
    postgres.sql(f"SELECT pg_terminate_backend(pid, 30000) {sessions}")
    for _ in range(3):
        with refused("unavailable"):
            api.publish("door", "closed")
    wait_until(lambda: store.status("/readyz") == 503, "the store to say so")
    assert doctor(store, "--quick")["database"]["status"] == "failed"

    # Open sessions stay as they are, so the store has to give up those that are read-only.
    postgres.sql(f"ALTER DATABASE {name} {end}")
    store.wait_ready()
    assert api.publish("door", "closed")["seq"] == 2
