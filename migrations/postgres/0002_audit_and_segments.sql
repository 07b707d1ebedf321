-- The tables are described in docs/storage.md.

ALTER TABLE items ADD COLUMN checksum bigint;
ALTER TABLE chunks ADD COLUMN checksum bigint;
ALTER TABLE records ADD COLUMN checksum bigint;
ALTER TABLE head ADD COLUMN place text;

CREATE TABLE restores (
    pos bigint PRIMARY KEY,
    batch bigint NOT NULL,
    backup_pos bigint NOT NULL,
    backup_batch bigint NOT NULL
);

CREATE TABLE audit (
    id bigint PRIMARY KEY,
    scopes text NOT NULL,
    entry text NOT NULL
);

CREATE TABLE audit_scopes (
    node bigint NOT NULL,
    id bigint NOT NULL,
    PRIMARY KEY (node, id)
);

CREATE TABLE segments (
    id bigint PRIMARY KEY,
    node bigint NOT NULL,
    first_pos bigint NOT NULL,
    last_pos bigint NOT NULL,
    min_created bigint NOT NULL,
    min_time bigint NOT NULL,
    max_time bigint NOT NULL,
    min_published bigint NOT NULL,
    max_published bigint NOT NULL,
    items bigint NOT NULL,
    weight bigint NOT NULL,
    size bigint NOT NULL,
    min_id bytea NOT NULL,
    max_id bytea NOT NULL,
    removed bytea
);
CREATE INDEX segments_by_pos ON segments (node, last_pos);
CREATE INDEX segments_by_time ON segments (node, max_time);
CREATE INDEX segments_by_id ON segments (node, max_id);

CREATE TABLE segment_data (
    id bigint PRIMARY KEY,
    summary bytea NOT NULL,
    data bytea NOT NULL
);
-- It is compressed already.
ALTER TABLE segment_data ALTER data SET STORAGE EXTERNAL;

CREATE TABLE summaries (
    node bigint NOT NULL,
    attribute text COLLATE "C" NOT NULL,
    start bigint NOT NULL,
    step bigint NOT NULL,
    stop bigint NOT NULL,
    readings bigint NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (node, attribute, start, step)
);
