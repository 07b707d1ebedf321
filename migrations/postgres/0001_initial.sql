-- The tables are described in docs/storage.md. Times are microseconds since 1970.

CREATE TABLE head (
    format bigint NOT NULL,
    batch bigint NOT NULL,
    pos bigint NOT NULL,
    node bigint NOT NULL
) WITH (fillfactor = 10);
INSERT INTO head VALUES (0, 0, 0, 0);

CREATE TABLE records (
    key text COLLATE "C" PRIMARY KEY,
    value text NOT NULL
) WITH (fillfactor = 70);

CREATE TABLE journal (
    batch bigint PRIMARY KEY,
    written bigint NOT NULL,
    steps text NOT NULL
);

CREATE TABLE items (
    pos bigint PRIMARY KEY,
    node bigint NOT NULL,
    seq bigint NOT NULL,
    id text COLLATE "C" NOT NULL,
    time bigint NOT NULL,
    published bigint NOT NULL,
    expires bigint,
    first_pos bigint,
    weight bigint NOT NULL,
    publisher text COLLATE "C" NOT NULL,
    content_type text COLLATE "C",
    size bigint NOT NULL,
    blob bigint,
    meta text NOT NULL,
    content bytea
);
CREATE UNIQUE INDEX items_by_id ON items (node, id);
CREATE INDEX items_by_pos ON items (node, pos);
CREATE INDEX items_by_time ON items (node, time, pos);
-- Only searches that repeat the condition use this index, so a query on one node never walks the whole store.
CREATE INDEX items_in_time ON items (time, pos, node) WHERE -node < 0;
CREATE INDEX items_by_expiry ON items (expires) WHERE expires IS NOT NULL;

CREATE TABLE terms (
    key bigint NOT NULL,
    value bigint NOT NULL,
    time bigint NOT NULL,
    pos bigint NOT NULL,
    node bigint NOT NULL,
    PRIMARY KEY (key, value, time, pos) INCLUDE (node)
);

CREATE TABLE chunks (
    blob bigint NOT NULL,
    n bigint NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (blob, n)
);
-- Pictures and sound do not compress.
ALTER TABLE chunks ALTER data SET STORAGE EXTERNAL;

CREATE TABLE loose_blobs (
    blob bigint PRIMARY KEY,
    due bigint NOT NULL
);
CREATE INDEX loose_blobs_by_due ON loose_blobs (due);
