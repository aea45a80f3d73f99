"""The store's formats. Entry `n` takes a store from format `n` to `n + 1`; a new store runs them all.

Never edit an entry that has been released: add the next one.
"""

FORMAT_1 = """
CREATE TABLE store_format (version INTEGER NOT NULL);
INSERT INTO store_format VALUES (0);

-- Of two values for one reading, that of the higher rank counts. A file that is read again under other
-- settings gets a new row with its old rank.
CREATE TABLE files (
    file_id INTEGER PRIMARY KEY,
    path VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    rank INTEGER NOT NULL,
    digest VARCHAR NOT NULL,
    how_read VARCHAR NOT NULL,
    ingested_at TIMESTAMPTZ NOT NULL
);
CREATE TABLE file_warnings (file_id INTEGER NOT NULL, warning VARCHAR NOT NULL);
CREATE TABLE inbox_seen (path VARCHAR NOT NULL, state VARCHAR NOT NULL);  -- a cache

CREATE TABLE channels (
    channel_id INTEGER NOT NULL,
    file_id INTEGER NOT NULL,
    member VARCHAR NOT NULL,
    meter VARCHAR NOT NULL,  -- empty for the member as a whole
    quantity VARCHAR NOT NULL,
    register VARCHAR NOT NULL,
    label VARCHAR NOT NULL,
    unit VARCHAR NOT NULL,
    first_start TIMESTAMPTZ NOT NULL,  -- the span that the file has for this meter
    last_end TIMESTAMPTZ NOT NULL,
    flows BOOLEAN NOT NULL
);
CREATE TABLE channel_values (
    channel_id INTEGER NOT NULL,
    start TIMESTAMPTZ NOT NULL,
    minutes SMALLINT NOT NULL,
    value DOUBLE NOT NULL,
    estimated BOOLEAN NOT NULL
);
CREATE TABLE retired_channels (channel_id INTEGER NOT NULL, by_file_id INTEGER NOT NULL);
CREATE VIEW current_channels AS
SELECT channels.*, path, rank FROM channels JOIN files USING (file_id)
WHERE channel_id NOT IN (SELECT channel_id FROM retired_channels);
CREATE VIEW raw_readings AS
SELECT file_id, path, rank, member, meter, quantity, register, start, minutes, value, unit, estimated
FROM channel_values JOIN current_channels USING (channel_id);

CREATE TABLE revisions (
    file_id INTEGER NOT NULL,
    member VARCHAR NOT NULL,
    meter VARCHAR NOT NULL,
    quantity VARCHAR NOT NULL,
    start TIMESTAMPTZ NOT NULL,
    old_value DOUBLE NOT NULL,
    new_value DOUBLE NOT NULL
);

CREATE TABLE raw_forecasts (
    file_id INTEGER NOT NULL,
    member VARCHAR NOT NULL,
    start TIMESTAMPTZ NOT NULL,
    issued_at TIMESTAMPTZ,
    minutes INTEGER NOT NULL,
    value DOUBLE NOT NULL
);
CREATE VIEW forecasts AS
SELECT max(file_id) AS file_id, member, start, issued_at,
       arg_max(minutes, file_id) AS minutes, arg_max(value, file_id) AS value
FROM raw_forecasts GROUP BY member, start, issued_at;

CREATE TABLE plans (
    plan_id INTEGER PRIMARY KEY,
    day DATE NOT NULL,
    as_of TIMESTAMPTZ NOT NULL,
    status VARCHAR NOT NULL,
    minutes INTEGER NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    report JSON NOT NULL,
    published VARCHAR NOT NULL  -- the day's file, as this plan left it
);
CREATE TABLE plan_grid (
    plan_id INTEGER NOT NULL,
    start TIMESTAMPTZ NOT NULL,
    grid_kw DOUBLE,
    peak_cap_kw DOUBLE,
    load_kw DOUBLE,  -- with its band, the forecast that was issued at the plan's as_of
    load_low_kw DOUBLE,
    load_high_kw DOUBLE,
    floor_kw DOUBLE,
    persistence DOUBLE NOT NULL,
    charges INTEGER NOT NULL,
    demand_block INTEGER NOT NULL
);
CREATE TABLE plan_setpoints (
    plan_id INTEGER NOT NULL,
    member VARCHAR NOT NULL,
    start TIMESTAMPTZ NOT NULL,
    battery_kw DOUBLE NOT NULL,
    soc_kwh DOUBLE NOT NULL,
    guard_kwh DOUBLE NOT NULL
);

-- Studies and settlements. No row is ever altered. The raw readings behind one are those up to last_file_id.
CREATE TABLE results (
    result_id INTEGER PRIMARY KEY,
    kind VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    revision INTEGER NOT NULL,
    fingerprint VARCHAR NOT NULL,
    last_file_id INTEGER NOT NULL,
    config JSON NOT NULL,  -- the text of pool.toml, and of the tariff files that it names, by name
    basis JSON NOT NULL,  -- what of those bears on the period, to say why a later revision differs
    version VARCHAR NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    report JSON NOT NULL
);
CREATE TABLE result_files (result_id INTEGER NOT NULL, name VARCHAR NOT NULL, gzipped BLOB NOT NULL);
CREATE TABLE approvals (result_id INTEGER PRIMARY KEY, approved_at TIMESTAMPTZ NOT NULL);
CREATE TABLE result_members (
    result_id INTEGER NOT NULL,
    member VARCHAR NOT NULL,
    alone DECIMAL(18, 4) NOT NULL,
    shapley DECIMAL(18, 4),
    share DECIMAL(18, 4) NOT NULL,
    invoice DECIMAL(18, 4)
);
CREATE TABLE result_coalitions (
    result_id INTEGER NOT NULL,
    period VARCHAR NOT NULL,
    coalition VARCHAR NOT NULL,
    cost DOUBLE NOT NULL
);

-- Up to that file, a period's latest revision holds. Later ones have changed so many of its readings.
CREATE TABLE late_readings (period VARCHAR PRIMARY KEY, file_id INTEGER NOT NULL, readings INTEGER NOT NULL);
"""

FORMAT_2 = """
-- Whether the file lists the meter's registers, and has them all.
ALTER TABLE channels ADD COLUMN complete BOOLEAN DEFAULT false;
CREATE OR REPLACE VIEW current_channels AS
SELECT channels.*, path, rank FROM channels JOIN files USING (file_id)
WHERE channel_id NOT IN (SELECT channel_id FROM retired_channels);
DELETE FROM inbox_seen;  -- so that the inbox is read again, for this column
"""

MIGRATIONS = [FORMAT_1, FORMAT_2]
