"""Makes a database of storage format 1 with many readings, as that release would have left it."""

import contextlib
import gzip
import json
import sqlite3
import struct
from datetime import timedelta

from tests.harness import ROOT
from tests.history.support import JSON, START

PUBLISHED = int((START + timedelta(days=1)).timestamp()) * 10**6


def _hash(*parts):
    """The key of a term: 32-bit FNV-1a, with a sign."""
    state = 0x811C9DC5
    for byte in b"".join(part.encode() + b"\xff" for part in parts):
        state = (state ^ byte) * 0x01000193 % 2**32
    return state - (state >> 31 << 32)


def _released_node():
    """The record of a leaf without limits, from the released fixture."""
    with contextlib.closing(sqlite3.connect(":memory:")) as fixture:
        image = bytearray(gzip.decompress((ROOT / "tests/formats/format-1.backup.gz").read_bytes()))
        # A database in memory cannot be in WAL mode.
        image[18:20] = b"\x01\x01"
        fixture.deserialize(image)
        [(text,)] = fixture.execute("SELECT value FROM records WHERE key = 'node/8'")
    return json.loads(text)["node"]


def _statements(nodes, each, blob):
    template, key = _released_node(), _hash("number", "n")
    yield f"UPDATE head SET format = 1, batch = 1, pos = {len(nodes) * each}, node = {len(nodes)}"
    for node, name in enumerate(nodes, 1):
        items, terms, weight = [], [], 0
        for n in range(each):
            # The nodes took turns.
            pos, time = n * len(nodes) + node, (int(START.timestamp()) + n) * 10**6
            content = f'{{"n":{n}}}'
            weight += 64 + len(content)
            items.append(
                f"({pos}, {node}, {n + 1}, 'r{n}', {time}, {PUBLISHED + n}, NULL, NULL,"
                f" {64 + len(content)}, 'alice@localhost', '{JSON}', {len(content)}, NULL,"
                f" '{{\"a\":{content}}}', {blob(content)})"
            )
            [value] = struct.unpack("q", struct.pack("d", n))
            terms.append(f"({key}, {value}, {time}, {pos}, {node})")
        record = template | {"id": node, "name": name, "parent": 0, "content_type": JSON}
        tally = {"items": each, "bytes": weight, "last_seq": each, "last_pos": pos}
        tally |= {"max_time": time, "min_published": PUBLISHED, "last_published": PUBLISHED + n}
        for kind, value in (("node", record), ("tally", [node, tally])):
            yield f"INSERT INTO records VALUES ('{kind}/{node}', '{json.dumps({kind: value})}')"
        yield f"INSERT INTO items VALUES {','.join(items)}"
        yield f"INSERT INTO terms VALUES {','.join(terms)}"


def create(history, nodes, each):
    """Each node gets the readings from 0 up to `each`."""
    kind = "postgres" if history.postgres else "sqlite"
    migration = (ROOT / f"migrations/{kind}/0001_initial.sql").read_text()
    if history.postgres:
        statements = _statements(nodes, each, lambda text: f"'{text}'")
        history.postgres.script(migration + ";".join(statements), history.store.database)
    else:
        statements = _statements(nodes, each, lambda text: f"x'{text.encode().hex()}'")
        with contextlib.closing(sqlite3.connect(history.file)) as file:
            file.execute("PRAGMA journal_mode = WAL")
            file.executescript(f"BEGIN; {migration} {';'.join(statements)}; COMMIT")
