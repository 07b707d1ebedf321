"""What a store that holds the messy history says to every kind of read over HTTP."""

import json

from tests.history.messy import END, ITEMS, NODES, item_id
from tests.history.support import at, export, pages, search

FILTERS = [
    "temp > 25",
    "temp = 19",
    "temp BETWEEN 20 AND 21 AND room = 'r1'",
    "NOT (temp > 19) OR rank < 20",
    "v = 1",
    "v = 0",
    "v = 1000 OR v = '007'",
    "v = '123456789012345678901234567890' OR value = '9007199254740993'",
    "v IS NOT NULL AND temp IS NULL",
    "value = 1.1 OR value < 0",
    "value LIKE '%e%' AND ok",
    "battery.level < 0.3",
    "room IN ('hall', 'r2') AND unit <> 'K'",
    f"seen >= '{at(100)}'",
    "text('fall')",
    "near(43.48, -80.54, 400)",
    "within('POLYGON((-81 43.471, -80 43.471, -80 43.472, -81 43.472))')",
    "publisher = 'bob@localhost' AND seq % 20 = 0",
    f"id = '{item_id(8)}' OR size > 4096",
    "rank * 2 = 60",
]
SOME_IDS = [item_id(n) for n in range(0, ITEMS, 13)]


def events(api, **options):
    """The events of a stream up to the history's last item."""
    with api.events("site", **options) as stream:
        found = [stream.next("item")]
        while found[-1].data["id"] != END:
            found.append(stream.next("item"))
    return found


def items_of(events):
    """An event's id also tells how many commits the store has seen, so ids are not compared."""
    return [event.data for event in events]


def _series(api, node, **query):
    found = api.get(f"series/{node}", **query)
    for bucket in found["buckets"]:
        # The order of adding may change the last digits of a mean.
        bucket["mean"] = float(f"{bucket['mean']:.11g}")
    return found


def _stats(api, node):
    stats = api.get(f"nodes/{node}")["stats"]
    return {key: value for key, value in stats.items() if key != "disk_bytes"}


def basic(api):
    """One read of each kind, by a name that says what was asked."""
    found = {
        "everything": search(api, "site"),
        "a filter": search(api, "site", where="temp > 20 OR rank < 50", order="desc", limit=150),
        "export": [json.loads(line) for line in export(api, "site")],
        "latest": api.get("latest/site"),
        "latest, earlier": api.get("latest/site", as_of=at(100)),
        "series": _series(api, "site", attribute="temp", bucket="5m"),
    }
    for node in NODES:
        found[f"{node} by id"] = api.items(node, id=[*SOME_IDS, "unknown"])
        found[f"{node} stats"] = _stats(api, node)
    return found


def thorough(api):
    found = basic(api)
    found["export as bytes"] = export(api, "site/json", where="temp > 19")
    window = {"since": at(300), "until": at(900)}
    for order in ("asc", "desc"):
        found[f"pages, {order}"] = pages(api, "items/site/json", order=order, limit=37)
        found[f"window, {order}"] = pages(api, "items/site", order=order, limit=61, **window)
    for where in FILTERS:
        found[where] = pages(api, "items/site", where=where, limit=40)
        assert found[where][0]["items"], f"nothing matches {where}"
    found["by type"] = api.get("items", type="application/xml", limit=20)
    found["nodes"] = [node.get("latest") for node in api.get("nodes", latest=True)["nodes"]]
    for second in (-5000, -1, 0, 20, 1000, 2299):
        found[f"latest at {second}"] = api.get("latest/site", as_of=at(second))
    found["latest that match"] = api.get("latest/site", as_of=at(1000), where="temp > 0")
    for name in ("temp", "v", "value", "rank", "ok", "battery.level"):
        found[f"series of {name}"] = _series(api, "site", attribute=name, bucket="7m")
    found["points"] = _series(api, "site/json", attribute="temp", points=9, **window)
    found["one bucket"] = _series(api, "site/json", attribute="temp", bucket="1w")
    for where in ("room = 'r1'", "v > 0", "unit = 'K' OR text('fall')"):
        found[f"series, {where}"] = _series(api, "site", attribute="temp", bucket="1h", where=where)
    found["causes"] = api.get("causes/site/json", id=item_id(60))
    found["effects"] = api.get("causes/site/text", id=item_id(1), direction="effects")

    everything = events(api, start="beginning")
    found["stream"] = items_of(everything)
    middle = everything[len(everything) // 2]
    found["stream, resumed"] = items_of(events(api, after=middle.id))
    since = next(x["published"] for x in found["stream"] if x["publisher"] == "bob@localhost")
    found["stream, since"] = items_of(events(api, start=since))
    found["stream, last"] = items_of(events(api, start="last:100"))
    where = f"temp > 25 OR id = '{END}'"
    found["stream, filtered"] = items_of(events(api, start="beginning", where=where))
    return found


def without_store_times(answer):
    """An answer without what differs between two stores that were sent the same."""
    if isinstance(answer, list):
        return [without_store_times(part) for part in answer]
    if isinstance(answer, dict):
        kept = (key for key in answer if key not in ("published", "last_published"))
        return {key: without_store_times(answer[key]) for key in kept}
    return answer


def check_same(found, right):
    """Names the first read that differs. As text, 1 differs from 1.0 and from true."""
    assert found.keys() == right.keys()
    for what in right:
        assert found[what] == right[what], what
        assert repr(found[what]).split(", ") == repr(right[what]).split(", "), what


def check_alike(api, other, answers=basic):
    check_same(without_store_times(answers(api)), without_store_times(answers(other)))
