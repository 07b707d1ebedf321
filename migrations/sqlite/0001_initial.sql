-- The tables are described in docs/storage.md. Times are microseconds since 1970.

CREATE TABLE head (
    format INTEGER NOT NULL,
    batch INTEGER NOT NULL,
    pos INTEGER NOT NULL,
    node INTEGER NOT NULL
) STRICT;
INSERT INTO head VALUES (0, 0, 0, 0);

CREATE TABLE records (
    key TEXT PRIMARY KEY,
    value TEXT NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE journal (
    batch INTEGER PRIMARY KEY,
    written INTEGER NOT NULL,
    steps TEXT NOT NULL
) STRICT;

CREATE TABLE items (
    pos INTEGER PRIMARY KEY,
    node INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    id TEXT NOT NULL,
    time INTEGER NOT NULL,
    published INTEGER NOT NULL,
    expires INTEGER,
    first_pos INTEGER,
    weight INTEGER NOT NULL,
    publisher TEXT NOT NULL,
    content_type TEXT,
    size INTEGER NOT NULL,
    blob INTEGER,
    meta TEXT NOT NULL,
    content BLOB
) STRICT;
CREATE UNIQUE INDEX items_by_id ON items (node, id);
-- SQLite ends every index with pos, the row id.
CREATE INDEX items_by_pos ON items (node);
CREATE INDEX items_by_time ON items (node, time);
-- Only searches that repeat the condition use this index, so a query on one node never walks the whole store.
CREATE INDEX items_in_time ON items (time, pos, node) WHERE -node < 0;
CREATE INDEX items_by_expiry ON items (expires) WHERE expires IS NOT NULL;

CREATE TABLE terms (
    key INTEGER NOT NULL,
    value INTEGER NOT NULL,
    time INTEGER NOT NULL,
    pos INTEGER NOT NULL,
    node INTEGER NOT NULL,
    PRIMARY KEY (key, value, time, pos)
) STRICT, WITHOUT ROWID;

CREATE TABLE chunks (
    blob INTEGER NOT NULL,
    n INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (blob, n)
) STRICT;

CREATE TABLE loose_blobs (
    blob INTEGER PRIMARY KEY,
    due INTEGER NOT NULL
) STRICT;
CREATE INDEX loose_blobs_by_due ON loose_blobs (due);
