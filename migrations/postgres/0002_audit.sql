-- The tables are described in docs/storage.md.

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
