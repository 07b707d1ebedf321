"""The records of an old store that lapse, or that show only over XMPP."""

import contextlib
import gzip
import json
import re
import sqlite3
from datetime import datetime

import pytest

from tests.formats.make import ADMIN, FOLDER, LEASE
from tests.formats.test_formats import FORMATS
from tests.harness import ROOT, Prosody, Store, wait_until
from tests.harness.clock import FrozenClockStore
from tests.harness.stand_in import StandIn
from tests.http.api import Api, Stream, refused
from tests.processors.support import has_read


def unpack(name, folder):
    file = folder / "store.db"
    file.write_bytes(gzip.decompress((FOLDER / f"{name}.backup.gz").read_bytes()))
    return file


def records(file):
    """Each as its kind and its content."""
    with contextlib.closing(sqlite3.connect(file)) as database:
        texts = database.execute("SELECT value FROM records").fetchall()
    return [pair for (text,) in texts for pair in json.loads(text).items()]


def variants(source, enum):
    """The names under which the variants of a Rust enum are stored."""
    text = (ROOT / "component/src/model" / source).read_text()
    body = re.search(rf"enum {enum} {{\n(.*?)^}}", text, re.DOTALL | re.MULTILINE)[1]
    found = re.findall(
        r'^(?:    #\[serde\(rename = "(\w+)"\)\]\n)?    ([A-Z]\w*)', body, re.MULTILINE
    )
    return {renamed or re.sub(r"\B([A-Z])", r"_\1", name).lower() for renamed, name in found}


@pytest.fixture(params=FORMATS)
def file(request, tmp_path):
    return unpack(request.param, tmp_path)


def test_the_newest_fixture_has_every_kind_of_record(tmp_path):
    found = records(unpack(max(FORMATS, key=lambda name: int(name.split("-")[1])), tmp_path))
    # A backup leaves out the instances that run and what they know of rosters, and an erasure or a
    # deletion lasts only while it is under way.
    passing = {"instance", "privilege", "roster", "erasure", "deletion"}
    assert {kind for kind, _ in found} == variants("record.rs", "Record") - passing
    states = {name for kind, content in found if kind == "memo" for name in content[2]}
    assert states == variants("processor.rs", "SavedState")
    processors = {content["definition"]["kind"] for kind, content in found if kind == "processor"}
    assert processors == {"route", "group", "bridge", "alert", "mqtt"}


def test_an_entry_a_redirect_and_a_watcher_hold_until_they_lapse(file):
    [listing] = [content for kind, content in records(file) if kind == "listing"]
    then = datetime.fromisoformat(listing["since"])
    with FrozenClockStore(None, f"sqlite://{file}", now=then) as store:
        api = Api.of(store, "alice")
        [row] = api.get("directory/home")["participants"]
        assert (row["name"], row["node"], row["on_demand"]) == ("thermometer", "home/climate", True)
        with refused("node_not_found") as problem:
            api.get("nodes/home/camera")
        assert problem["redirect"] == "xmpp:example.org?;node=camera"

        # The watcher's stream ended with the old store. It alone had asked for an interval.
        wait_until(lambda: store.jump(1) or "watcher" not in dict(records(file)), "it to go")
        with api.stream("calls/thermometer") as calls:
            [demand] = Stream(calls).next("demand").data["demand"]
        assert demand["node"] == "home/climate" and demand["interval"] is None

        store.jump(LEASE)
        wait_until(lambda: store.jump(1) or not api.get("directory/home")["participants"])


def test_a_resource_that_was_present_is_asked_whether_it_still_is(file):
    [presence] = [content for kind, content in records(file) if kind == "presence"]
    store = Store(None, f"sqlite://{file}")
    with contextlib.closing(store), contextlib.closing(StandIn(store)) as link:
        while (stanza := link.unasked()).get("to") != presence["jid"]:
            pass
        assert stanza.find("{urn:xmpp:ping}ping") is not None


def test_a_bridge_goes_on_and_takes_no_item_twice(file):
    with Prosody() as prosody, contextlib.closing(Store(prosody, f"sqlite://{file}")) as store:
        store.flags += ADMIN
        with Store(prosody) as source:
            here, there = Api.of(store, "admin"), Api.of(source, "alice")
            [state] = [c[2] for kind, c in records(file) if kind == "memo" and "versions" in c[2]]
            [(origin, newest)] = state["versions"].items()
            assert origin == f"{source.domain} weather"
            # The item that the mirror has had and trimmed, as a second bridge would bring it.
            stamp = {"service": source.domain, "node": "weather", **newest, "seq": 1}
            attributes = {f"origin.{key}": value for key, value in stamp.items()}
            there.batch("weather", [{"id": "w0", "content": 7, "attributes": attributes}])
            there.publish("weather", "8", id="w2")
            there.patch("affiliations/weather", {store.domain: "member"})
            store.start()
            stats = has_read(here, "weather", 4)["stats"]
            assert (stats["published"], stats["skipped"]) == (3, 0)
            assert here.ids("mirror") == ["w2"]
