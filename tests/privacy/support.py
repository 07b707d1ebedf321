import contextlib
import sqlite3
from pathlib import Path

import httpx

from tests.harness import TIMEOUT
from tests.http.api import Api, refused


def make_private(api, name):
    return api.patch(f"nodes/{name}", {"private": True})


def reads(api, leaf):
    """Whether a search finds items of the leaf. Asking for it by name must agree."""
    found = bool(api.get("latest", node=leaf)["items"])
    assert api.reply("GET", f"items/{leaf}").is_success == found
    return found


def assert_hidden(api, name):
    with refused("node_not_found"):
        api.get(f"nodes/{name}")
    with refused("node_not_found"):
        api.items(name)


def affiliations(api, name):
    """Those that hold on a node, as (where it was given, whose, which)."""
    listed = api.get(f"affiliations/{name}")["affiliations"]
    return {(each["node"], each["jid"], each["affiliation"]) for each in listed}


def trail(api, name="", **query):
    """Audit entries, oldest first."""
    return api.get(f"audit/{name}", limit=1000, **query)["entries"][::-1]


def as_holder_of(store, token):
    return Api(store.http(None), "", token)


@contextlib.contextmanager
def browser(store):
    """A client that keeps cookies."""
    options = {"timeout": TIMEOUT, "trust_env": False, "verify": False}
    headers = {"X-Requested-With": "ctxstore"}
    with httpx.Client(base_url=f"{store.url}/api/v1/", headers=headers, **options) as client:
        yield client


def database_file(store):
    return Path(store.database.removeprefix("sqlite://"))


def record_keys(store):
    with contextlib.closing(sqlite3.connect(database_file(store), timeout=TIMEOUT)) as file:
        return [key for (key,) in file.execute("SELECT key FROM records")]


def brief(entries, *fields):
    return [tuple(entry[field] for field in fields) for entry in entries]
