"""The store's formats. Entry `n` takes a store from format `n` to `n + 1`; a new store runs them all.

Never edit an entry that has been released: add the next one.
"""

FORMAT_1 = """
CREATE TABLE store_format (version INTEGER NOT NULL);
INSERT INTO store_format VALUES (0);

-- A later file has a higher file_id, and of two values for one reading the later counts.
CREATE TABLE files (
    file_id INTEGER PRIMARY KEY,
    path VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    ingested_at TIMESTAMPTZ NOT NULL
);

CREATE TABLE raw_readings (
    file_id INTEGER NOT NULL,
    member VARCHAR NOT NULL,
    quantity VARCHAR NOT NULL,
    start TIMESTAMPTZ NOT NULL,
    minutes INTEGER NOT NULL,
    value DOUBLE NOT NULL
);
CREATE VIEW readings AS
SELECT max(file_id) AS file_id, member, quantity, start,
       arg_max(minutes, file_id) AS minutes, arg_max(value, file_id) AS value
FROM raw_readings GROUP BY member, quantity, start;

CREATE TABLE raw_forecasts (
    file_id INTEGER NOT NULL,
    member VARCHAR NOT NULL,
    quantity VARCHAR NOT NULL,
    start TIMESTAMPTZ NOT NULL,
    issued_at TIMESTAMPTZ,
    minutes INTEGER NOT NULL,
    value DOUBLE NOT NULL
);
CREATE VIEW forecasts AS
SELECT max(file_id) AS file_id, member, quantity, start, issued_at,
       arg_max(minutes, file_id) AS minutes, arg_max(value, file_id) AS value
FROM raw_forecasts GROUP BY member, quantity, start, issued_at;

CREATE TABLE plans (
    plan_id INTEGER PRIMARY KEY,
    day DATE NOT NULL,
    as_of TIMESTAMPTZ NOT NULL,
    status VARCHAR NOT NULL,
    minutes INTEGER NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    report JSON NOT NULL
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

-- Studies and settlements. The readings behind one are those of the files up to last_file_id.
CREATE TABLE results (
    result_id INTEGER PRIMARY KEY,
    kind VARCHAR NOT NULL,
    period VARCHAR NOT NULL,
    revision INTEGER NOT NULL,
    fingerprint VARCHAR NOT NULL,
    last_file_id INTEGER NOT NULL,
    config JSON NOT NULL,  -- the text of pool.toml, and of the tariff files that it names, by name
    version VARCHAR NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    report JSON NOT NULL
);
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
"""

MIGRATIONS = [FORMAT_1]
