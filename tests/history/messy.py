"""A simulated history with all that an encoding in columns could get wrong."""

import base64
import random

from tests.history.support import JSON, SMALL_BATCH, STAYS_IN_ROWS, at
from tests.http.api import Api

ITEMS = 240
#: The last item that is published, which tells a stream that it has had everything.
END = "the end"

JSON_NUMBERS = [
    *["1", "1.0", "1.10", "-0", "-0.0", "0.000", "1E+3", "1e-7", "2.5e300", "-17", "0.1"],
    *["123456789012345678901234567890", "9007199254740993", "-9223372036854775808"],
    *["0.30000000000000004", "21.123456789012345678901", "true", "false", "null", '"7"', '"007"'],
]
TEXTS = [
    *JSON_NUMBERS,
    *["007", "+5", ".5", "5.", " 21.5 ", "21.5\n", "1,5", "--1", "1.2.3", "1e", "NaN", "٣", "-"],
    *["open", "fall detected", "Küche 12 °C", "2024-03-10T13:00:00+02:00", "tab\t4", "x" * 300],
]
BYTES = [b"\xff\xfe12", b"21\xc3", b"\x00", b"1\x002", b"\x01\x02 3.50", b"\xed\xa0\x80", b""]


def _json(n, chance):
    value, temp = chance.choice(JSON_NUMBERS), f"{18 + n % 90 / 10:.{n % 3}f}"
    return chance.choice(
        [
            f'{{"temp":{temp},"v":{value},"room":"r{n % 4}"}}',
            f'{{"temp":{temp},"v":{value},"room":"r{n % 4}"}}',
            f'{{ "v" :\t{value} ,\r\n  "temp": {temp} }} ',
            f'{{"temp":{temp},"battery":{{"level":0.{n % 10}}},"list":[{value},{n}]}}',
            f'{{"v":1,"v":{value},"note":"\\u00e9\\u0031 {n}","seen":"{at(n)}"}}',
            f'{{"lat":43.47{n:03},"lon":-80.54{n % 7}}}',
            value,
        ]
    ).encode()


def _xml(n, chance):
    value = chance.choice(JSON_NUMBERS[:16])
    return chance.choice(
        [
            f"<r xmlns='urn:example:1' room='r{n % 4}'><temp>{18 + n % 9}.50</temp></r>",
            f'<r  xmlns="urn:example:1"\n v="{value}" ><note>&#49;{n} &amp; fall</note></r >',
            f"<r xmlns='urn:example:1'><![CDATA[{value}]]></r>",
        ]
    ).encode()


#: The type and the content of each node's items.
NODES = {
    "site/json": (JSON, _json),
    "site/text": ("text/plain", lambda _, chance: chance.choice(TEXTS).encode()),
    "site/xml": ("application/xml", _xml),
    "site/bytes": ("application/octet-stream", lambda _, chance: chance.choice(BYTES)),
}


def item_id(n):
    """Ids of several makes, in no order."""
    return [f"i{n}", at(n), f"{at(n)}~00ff00ff00ff00ff", f"{n:05}", f"é {n}.0"][n // 7 % 5]


def _line(node, n, chance):
    media, make = NODES[node]
    content = make(n, chance)
    # Times repeat, and every fifth is late.
    second = n // 2 * 20 - (chance.randrange(2000) + 0.000_001 if n % 5 == 0 else 0)
    line = {"node": node, "id": item_id(n), "time": at(second), "content_type": media}
    if n % 3 == 0:
        line["attributes"] = {"unit": chance.choice(["Cel", "K"]), "rank": n, "ok": n % 2 == 0}
    if n % 11 == 0:
        # These override what the content says.
        line["attributes"] = {"temp": chance.choice([-40, "19", True]), "value": 1.5}
    if n % 8 == 0:
        line["location"] = {"lat": 43.47 + n / 1e4, "lon": -80.54, "room": "hall"}
    # These stay rows, amid the sealed items.
    if n % 97 == 50:
        line["expires"] = "2100-01-01T00:00:00Z"
    if n % 97 == 60:
        line["caused_by"] = [{"node": "site/text", "id": item_id(1)}]
    if n % 97 == 70:
        content += b" " * 5000
    return line | {"content_base64": base64.b64encode(content).decode()}, content


def publish(store, *, in_rows):
    """Returns the content by node and id. Unless `in_rows`, most goes straight to segments."""
    publishers = [Api.of(store, name) for name in ("admin", "bob")]
    admin = publishers[0]
    limit = {"max_items": STAYS_IN_ROWS if in_rows else None}
    for node, (media, _) in NODES.items():
        # A plain node's XML is its payload over XMPP.
        kind = {"kind": "plain"} if "xml" in media else {"content_type": media}
        admin.create(node, publish_model="open", **kind, **limit)
    chance, contents = random.Random(1), {}
    for turn, which in enumerate([range(80), range(80, 90), range(90, 230), range(230, ITEMS)]):
        lines = []
        for n in which:
            for node in NODES:
                line, contents[node, item_id(n)] = _line(node, n, chance)
                lines.append(line)
        size = SMALL_BATCH * len(NODES) if in_rows else len(lines)
        for first in range(0, len(lines), size):
            publishers[turn // 2].batch("site", lines[first : first + size])
    for node in NODES:
        line, contents[node, item_id(3)] = _line(node, 3, chance)
        admin.batch("site", [line])
    admin.batch("site/text", [{"id": "without content", "time": at(5)}])
    mark_the_end(admin)
    return contents


def mark_the_end(api):
    api.publish("site/end", "end", id=END, time=at(0))
