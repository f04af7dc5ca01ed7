-- The tables of format 1 in PostgreSQL. This file never changes.
CREATE TABLE rarewatch_format (
    version INTEGER NOT NULL
);
CREATE TABLE rarewatch_records (
    monitor TEXT NOT NULL,
    name TEXT NOT NULL,
    part BIGINT NOT NULL,
    data BYTEA NOT NULL,
    PRIMARY KEY (monitor, name, part)
);
CREATE TABLE rarewatch_periods (
    id TEXT NOT NULL,
    monitor TEXT NOT NULL,
    window_name TEXT NOT NULL,
    starts_at DOUBLE PRECISION NOT NULL,
    ends_at DOUBLE PRECISION NOT NULL,
    data BYTEA NOT NULL,
    PRIMARY KEY (id)
);
CREATE TABLE rarewatch_outbox (
    target TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    monitor TEXT NOT NULL,
    sequence BIGINT NOT NULL,
    alert TEXT NOT NULL,
    PRIMARY KEY (target, fingerprint)
);
CREATE TABLE rarewatch_holders (
    shard INTEGER NOT NULL,
    shards INTEGER NOT NULL,
    token TEXT NOT NULL,
    commits BIGINT NOT NULL,
    PRIMARY KEY (shard)
);
