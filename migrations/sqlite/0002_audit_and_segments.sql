-- The tables are described in docs/storage.md.

ALTER TABLE items ADD COLUMN checksum INTEGER;
ALTER TABLE chunks ADD COLUMN checksum INTEGER;
ALTER TABLE records ADD COLUMN checksum INTEGER;
ALTER TABLE head ADD COLUMN place TEXT;

CREATE TABLE restores (
    pos INTEGER PRIMARY KEY,
    batch INTEGER NOT NULL,
    backup_pos INTEGER NOT NULL,
    backup_batch INTEGER NOT NULL
) STRICT;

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

CREATE TABLE segments (
    id INTEGER PRIMARY KEY,
    node INTEGER NOT NULL,
    first_pos INTEGER NOT NULL,
    last_pos INTEGER NOT NULL,
    min_created INTEGER NOT NULL,
    min_time INTEGER NOT NULL,
    max_time INTEGER NOT NULL,
    min_published INTEGER NOT NULL,
    max_published INTEGER NOT NULL,
    items INTEGER NOT NULL,
    weight INTEGER NOT NULL,
    size INTEGER NOT NULL,
    min_id BLOB NOT NULL,
    max_id BLOB NOT NULL,
    removed BLOB
) STRICT;
CREATE INDEX segments_by_pos ON segments (node, last_pos);
CREATE INDEX segments_by_time ON segments (node, max_time);
CREATE INDEX segments_by_id ON segments (node, max_id);

CREATE TABLE segment_data (
    id INTEGER PRIMARY KEY,
    summary BLOB NOT NULL,
    data BLOB NOT NULL
) STRICT;

CREATE TABLE summaries (
    node INTEGER NOT NULL,
    attribute TEXT NOT NULL,
    start INTEGER NOT NULL,
    step INTEGER NOT NULL,
    stop INTEGER NOT NULL,
    readings INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (node, attribute, start, step)
) STRICT;
