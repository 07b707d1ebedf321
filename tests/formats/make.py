"""Makes the fixture of a new storage format from simulated data: `python -m tests.formats.make`.

It writes `format-N.backup.gz`, and in `format-N.json` the tokens and what the store answered.
The fixture of a released format is never made again.
"""

import asyncio
import contextlib
import gzip
import json
import sqlite3
from pathlib import Path

from tests.harness import Client, Prosody, Store, wait_until
from tests.harness.clock import ShiftedClockStore
from tests.harness.mqtt import Device, Mosquitto
from tests.http.api import Api
from tests.processors.support import has_published, route

FOLDER = Path(__file__).parent
# Three chunks, each different from the others.
PICTURE = b"\xff\xd8\xff" + bytes(range(251)) * 2400
FAR = "2100-01-01T00:00:00Z"
SOON = "10s"
LEASE = 3600
ADMIN = ("--admin", "admin@localhost")

FILTERS = [
    "temp > 20.5",
    "temp = -3",
    "open = true",
    "room = 'Küche'",
    "serviced < '2026-02-01T00:00:00Z'",
    "battery.level < 0.2",
    "text('fall detected')",
    "near(43.4723, -80.5449, 100)",
    "within('POLYGON((-81 43, -80 43, -80 44, -81 44, -81 43))')",
]
QUESTIONS = [
    ("nodes", {"under": "home", "latest": "true"}),
    ("nodes", {"where": "unit = 'Cel'"}),
    ("items/home", {}),
    *[("items/home", {"where": text}) for text in FILTERS],
    ("series/home/climate", {"attribute": "temp", "bucket": "1h"}),
    ("causes/home/climate", {"id": "a", "direction": "effects"}),
    ("items/derived/fahrenheit", {}),
    ("items/derived/warm", {}),
    ("affiliations/home/door", {}),
    ("subscribers", {}),
    ("processors/fahrenheit", {}),
    ("members/warm", {}),
    ("items/mirror", {}),
    ("me", {}),
    ("nodes", {"prefix": "ward"}),
    ("affiliations/ward/bed/pulse", {}),
    ("audit/ward", {"action": "affiliate"}),
    ("audit/ward", {"jid": "bob@localhost"}),
    ("audit/ward", {"jid": "eve@localhost"}),
    ("items/history/merged", {"limit": 1000}),
    ("items/history/marked", {"limit": 1000}),
    ("items/history", {"where": "temp > 20.9 AND text('open')"}),
    ("items/history/merged", {"id": "r70"}),
    ("series/history", {"attribute": "temp", "bucket": "1h"}),
    ("series/meter", {"bucket": "10m", "with": "sum,first,increase,weighted_mean,integral"}),
    ("series/meter", {"bucket": "day", "timezone": "Europe/Berlin", "with": "increase"}),
    ("nodes/meter", {}),
    ("items/porch", {}),
    ("items/alarm", {}),
    ("items/cellar", {}),
    ("causes/porch/light", {"id": "on", "direction": "effects"}),
]


def minute(n):
    return f"2026-03-10T13:{n:02}:00Z"


def fill(store):
    def call(method, path, **request):
        return store.http().request(method, f"/api/v1/{path}", **request).raise_for_status()

    def publish(node, body, **parameters):
        request = {"json": body} if isinstance(body, dict) else {"content": body}
        call("POST", f"items/{node}", params=parameters, **request)

    def declare(name, kind, source, **fields):
        definition = {"kind": kind, "from": source, "to": f"derived/{name}", **fields}
        call("PUT", f"processors/{name}", json=definition)

    call("PUT", "nodes/home", json={"kind": "collection", "title": "A simulated home"})
    call("PUT", "nodes/home/notes", json={"kind": "plain", "access_model": "authorize"})
    climate = {"content_type": "application/json", "attributes": {"unit": "Cel"}}
    call("PUT", "nodes/home/climate", json=climate | {"item_expire": 3_000_000_000})
    door = {"content_type": "text/plain", "max_items": 2, "access_model": "whitelist"}
    call("PUT", "nodes/home/door", json=door)
    call("PATCH", "affiliations/home", json={"bob@localhost": "member", "eve@localhost": "outcast"})
    call("PATCH", "affiliations/home/door", json={"carol@localhost": "publish-only"})
    store.http("carol").post("/api/v1/subscriptions/home/notes", json={}).raise_for_status()
    call("POST", "subscriptions/home", json={"options": {"where": "temp > 30", "expire": FAR}})

    publish("home/climate", {"temp": 19, "room": "Küche"}, id="a", time=minute(0))
    call("POST", "subscriptions/home/climate", json={"options": {"durable": "logger"}})
    publish("home/climate", {"temp": 99}, id="b", time=minute(1))
    publish("home/climate", {"temp": -3, "battery": {"level": 0.1}}, id="b", time=minute(1))
    publish("home/climate", {"temp": 21.5}, id="c", time=minute(2), expires=FAR)
    for n in range(3):
        described = {"attr.open": "true", "attr.serviced": "2026-01-05T08:00:00Z"}
        publish("home/door", f"opened {n}", time=minute(n), **described)
    publish("home/notes", "<note xmlns='urn:example'>A fall was detected</note>", id="n")
    place = {"location.lat": 43.4723, "location.lon": -80.5449, "location.room": "hall"}
    publish("home/camera", PICTURE[::-1][:9000], id="p")
    call("DELETE", "nodes/home/camera", params={"redirect": "xmpp:example.org?;node=camera"})
    publish("home/picture", PICTURE[:9000], id="p")
    publish("home/picture", PICTURE, id="p", caused_by="home/climate@a", **place)
    publish("home/bell", b"", id="no content")
    latin = {"Content-Type": "text/plain; charset=latin1"}
    call("POST", "items/home/bell", content=b"\xe9t\xe9", headers=latin)
    publish("passing", "1", id="stays")
    source = {"nodes": ["home/climate"], "on_demand": True, "lease": LEASE}
    call("PUT", "entries/thermometer", json=source)

    steps = {"set": {"fahrenheit": "temp * 9 / 5 + 32"}, "drop": ["temp"], "start": "beginning"}
    declare("fahrenheit", "route", "home/climate", **steps)
    declare("warm", "group", "home", where="temp > 20")
    # The span is still open when the backup is made.
    window = {"every": 3600, "attribute": "temp", "grace": 20}
    declare("hourly", "route", "home/climate", window=window, start="beginning")
    for name, count in [("fahrenheit", "published"), ("hourly", "read")]:
        path = f"processors/{name}"
        wait_until(lambda p=path, c=count: call("GET", p).json()["stats"][c] == 3, name)
    wait_until(lambda: call("GET", "members/warm").json()["members"], "the group")
    publish("passing", "2", id="expires", expires=SOON)


def fill_ward(store):
    """A private collection, copies of it, and its audit trail. Returns the tokens that it makes."""
    alice, bob, carol, eve = (Api.of(store, name) for name in ("alice", "bob", "carol", "eve"))
    alice.create("ward", kind="collection", private=True)
    alice.affiliate("ward", bob, "member")
    for leaf, target in [("bed/pulse", "ward-copy"), ("discharged", "ward-archive")]:
        alice.publish(f"ward/{leaf}", "61", time=minute(0))
        route(alice, target, f"ward/{leaf}", target, start="beginning")
        has_published(alice, target, 1)
    alice.delete("processors/ward-archive")
    alice.delete("nodes/ward/discharged")
    alice.patch("subscribers/ward/bed/pulse", {"jid": carol.jid, "state": "subscribed"})
    for account in (bob, bob, eve):
        account.reply("GET", "items/ward/bed/pulse")
    # Whether an owner only created a node shows once its collection becomes private.
    alice.create("annex", kind="collection", publish_model="open")
    for leaf in ("annex/created", "annex/confirmed"):
        carol.publish(leaf, time=minute(0))
    alice.affiliate("annex/confirmed", carol, "owner")

    maker, _ = alice.with_token(label="maker")
    made, _ = maker.with_token(access="read", subtree="ward")
    made.post("subscriptions/ward", {"options": {"durable": "chart"}})
    operator = store.run("token", "create", "operator@localhost", "--admin")
    return {"maker": maker.token, "made": made.token, "operator": operator}


def fill_history(store):
    """Segments of both efforts, one of them with a removed item."""
    contents = [
        '{"temp":20.%d,"door":"open"}',
        '{"temp": 2%d.10, "n": -0}',
        '{"big":1E+%d}',
        "[%d]",
    ]

    def load(node):
        for n in range(80):
            line = {"content_type": "application/json", "content": "", "time": minute(n % 60)}
            line |= {"id": f"r{n}"} if n % 3 else {"attributes": {"room": f"Küche {n % 2}"}}
            line |= {"location": {"lat": 43 + n / 1000, "lon": -80.5}} if n % 7 == 0 else {}
            yield json.dumps({"node": node, **line}).replace('""', contents[n % 4] % n)

    api = store.http()
    api.post("/api/v1/batch", content="\n".join(load("history/merged"))).raise_for_status()
    api.post("/api/v1/items/history/merged", json={"temp": 1}).raise_for_status()
    store.run("compact")
    api.post("/api/v1/batch", content="\n".join(load("history/marked"))).raise_for_status()
    api.delete("/api/v1/items/history/marked", params={"id": "r5"}).raise_for_status()


def meter_readings():
    """A counter that is reset once. Their ids are stored as fingerprints."""
    return [{"id": f"m{n}", "time": minute(n), "content": n * n % 1000} for n in range(40)]


def fill_tidied(store):
    """A node that holds only summaries, and a renamed one that an item names as its cause."""
    alice = Api.of(store, "alice")
    alice.batch("meter", meter_readings())
    alice.patch("nodes/meter", {"keep_raw": "1d", "keep": "forever", "summary_step": 600})
    wait_until(lambda: not alice.items("meter"), "the summaries")
    alice.publish("veranda/light", "1", id="on", time=minute(0))
    alice.publish("alarm", "1", id="raised", time=minute(1), caused_by="veranda/light@on")
    alice.patch("nodes/veranda", {"name": "porch"})


def record_a_clock_jump(database):
    """It was two days ago, so it holds nothing any more."""
    with ShiftedClockStore(None, database, shift=-4 * 86_400) as store:
        store.shift(-2 * 86_400)
        store.wait_for_log("the clock has jumped")


def mirror(store, source):
    """The mirror keeps one of two items, so only the bridges' saved state knows of the other."""
    for n in range(2):
        query = {"id": f"w{n}", "time": minute(n)}
        source.http().post("/api/v1/items/weather", content="7", params=query).raise_for_status()
    member = {store.domain: "member"}
    source.http().patch("/api/v1/affiliations/weather", json=member).raise_for_status()
    target = {"content_type": "text/plain", "max_items": 1}
    store.http().put("/api/v1/nodes/mirror", json=target).raise_for_status()
    admin, path = store.http("admin"), "/api/v1/processors/weather"
    bridge = {"kind": "bridge", "service": source.domain, "from": "weather", "to": "mirror"}
    admin.put(path, json=bridge).raise_for_status()
    wait_until(lambda: admin.get(path).json()["stats"]["published"] == 2, "the bridge")


def fill_alerts(store):
    """One alert fires, is acknowledged and is muted. Another has a target without an item yet."""
    alice = Api.of(store, "alice")
    alice.publish("cellar/freezer", "-12")
    alert = {"kind": "alert", "from": "cellar/freezer", "notify": [{"xmpp": alice.jid}]}
    alice.put("processors/thawing", alert | {"where": "value > -15", "to": "cellar/thawing"})
    alice.put("processors/thawed", alert | {"where": "value > 0", "to": "cellar/thawed"})
    has_published(alice, "thawing", 1)
    for action in ("ack", "mute"):
        alice.post("alerts/thawing", {"action": action})


def fill_devices(store, broker):
    """A device's token, an implicit collection, and a processor that has stored a message."""
    admin = Api.of(store, "admin")
    admin.post("devices/plugs/porch", {"label": "Porch"})
    admin.put("processors/plugs", {"kind": "mqtt", "topic": "tele/#", "to": "plugs"})
    admin.patch("nodes/plugs", {"time_field": "Time", "timezone": "Europe/Berlin"})
    with contextlib.closing(Device(broker.port)) as device:
        device.publish("tele/lamp", '{"Time": "2026-02-03T09:00:00", "Power": 41}', retain=True)
    wait_until(lambda: admin.get("processors/plugs")["stats"]["published"], "the message")


def record_keys(path):
    with contextlib.closing(sqlite3.connect(path)) as file:
        return [key for (key,) in file.execute("SELECT key FROM records")]


@contextlib.contextmanager
def watching(store):
    """A stream is written down while it is open, because the thermometer is on demand."""
    options = {"where": "temp > 25", "min_interval": 5}
    with store.http().stream("GET", "/api/v1/events/home/climate", params=options) as stream:
        stream.raise_for_status()
        path = store.database.removeprefix("sqlite://")
        wait_until(lambda: any(x.startswith("watcher/") for x in record_keys(path)), "the watcher")
        yield


async def main():
    with (
        Prosody() as prosody,
        Mosquitto() as broker,
        Store(prosody, flags=[*ADMIN, "--mqtt", broker.url]) as store,
        Store(prosody) as source,
    ):
        store.stop()
        record_a_clock_jump(store.database)
        store.start()
        mirror(store, source)
        fill_tidied(store)
        ward_tokens = fill_ward(store)
        fill_history(store)
        fill_alerts(store)
        fill_devices(store, broker)
        fill(store)
        bob = await Client(prosody, "bob", store.domain).connect()
        bob.send(f"<presence to='{store.domain}'/>")
        await bob.pubsub.subscribe(store.domain, "home/door", bare=False)
        limits = ("--subtree", "home/door", "--access", "read", "--expires", FAR)
        tokens = {name: store.token(name) for name in ("admin", "alice", "bob", "carol", "eve")}
        tokens["door reader"] = store.run("token", "create", "alice@localhost", *limits)
        tokens |= ward_tokens
        answers = [
            {"path": path, "query": query, "answer": reply.raise_for_status().json()}
            for path, query in QUESTIONS
            for reply in [store.http().get(f"/api/v1/{path}", params=query)]
        ]
        backup = store.folder / "backup"
        with watching(store):
            store.run("backup", str(backup))
        await bob.close()
        with contextlib.closing(sqlite3.connect(backup)) as file:
            [(number,)] = file.execute("SELECT format FROM head")
        with open(FOLDER / f"format-{number}.backup.gz", "xb") as fixture:
            fixture.write(gzip.compress(backup.read_bytes(), mtime=0))
        lines = ",\n".join(json.dumps(answer, ensure_ascii=False) for answer in answers)
        text = f'{{"tokens": {json.dumps(tokens)},\n"answers": [\n{lines}\n]}}\n'
        (FOLDER / f"format-{number}.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    asyncio.run(main())
