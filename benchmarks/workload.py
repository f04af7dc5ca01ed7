"""A simulated fleet of ports in PostgreSQL, whose counters rise with the clock."""

LABELS = ["region", "device", "port"]
THRESHOLD = 1e-8

# About 1e9 trials a second at a rate spread from 1e-12 to 1e-9; one port in 200 runs at 1e-7.
_SCHEMA = """
SELECT setseed(0.5);
CREATE TABLE ports AS SELECT
    n AS id, 'region-' || n % 16 AS region, 'router-' || n / 48 AS device, 'eth' || n % 48 AS port,
    1e9 * (0.5 + random()) AS pace,
    CASE WHEN n % 200 = 0 THEN 1e-7 ELSE 10 ^ (-12 + 3 * random()) END AS rate
FROM generate_series(0, {series} - 1) AS n;
CREATE INDEX ON ports (id);
CREATE VIEW counters AS SELECT
    id, region, device, port, (pace * rate * age)::bigint AS failures, (pace * age)::bigint AS trials
FROM ports, (SELECT date_part('epoch', now()) - {born} AS age OFFSET 0) AS clock;
ANALYZE ports;
"""

COUNTS = "SELECT region, device, port, failures, trials FROM counters"

GAUGES = ["failures", "trials", "ratio", "lower_bound", "upper_bound", "threshold", "verdict"]
SEVEN_GAUGES = f"""
SELECT region, device, port, failures::float8, trials::float8, failures::float8 / trials AS ratio,
    (failures - 2 * sqrt(failures)) / trials AS lower_bound,
    (failures + 2 * sqrt(failures) + 4) / trials AS upper_bound,
    {THRESHOLD}::float8 AS threshold, (failures > trials * {THRESHOLD}::float8)::int::float8 AS verdict
FROM counters
"""
"""The exporters compute nothing, so PostgreSQL does their arithmetic, at no cost to them."""


def create_ports(server, series, now):
    database = server.create_database()
    database.execute(_SCHEMA.format(series=series, born=int(now) - 30 * 86400))
    return database
