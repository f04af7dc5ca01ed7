# An availability SLO for each customer, counted by ClickHouse.
# ClickHouse scans the requests, on as many shards as it has, and returns one row a customer.
# Needs the `clickhouse` extra.

state: clickhouse-state.db

sources:
  warehouse:
    # The HTTP port. For TLS, use port 8443 or add ?secure=true.
    url: clickhouse://rarewatch@clickhouse.example.net:8123/default
    # password_file: /run/secrets/clickhouse
    timeout: 20s

monitors:
  customer_availability:
    description: Share of each customer's requests that ended in a server error
    source: warehouse
    kind: events
    # Each poll reads only the time since the last. Keep `ts` in the table's sort or partition key.
    query: |
      SELECT customer, countIf(status >= 500) AS failures, count() AS trials
      FROM requests
      WHERE ts >= :start AND ts < :end
      GROUP BY customer
    labels: [customer]
    every: 1m
    lag: 1m    # longer than a row takes to arrive, batching included
    windows: [1h, 30d]
    objective: 99.9%
