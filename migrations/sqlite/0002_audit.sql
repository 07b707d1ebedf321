-- The tables are described in docs/storage.md.

CREATE TABLE audit (
    id INTEGER PRIMARY KEY,
    scopes TEXT NOT NULL,
    entry TEXT NOT NULL
) STRICT;

CREATE TABLE audit_scopes (
    node INTEGER NOT NULL,
    id INTEGER NOT NULL,
    PRIMARY KEY (node, id)
) STRICT, WITHOUT ROWID;
