# Failed payments for each provider, counted by Trino.
# Needs the `trino` extra. This example has not been tried against a Trino server.

state: trino-state.db

sources:
  lake:
    # The path is catalog/schema. Trino takes a password over HTTPS only.
    url: trino://rarewatch@trino.example.net:443/iceberg/billing
    # password_file: /run/secrets/trino
    timeout: 1m

monitors:
  payment_failures:
    description: Share of payments that failed at the provider
    source: lake
    kind: events
    query: |
      SELECT provider, count_if(outcome = 'error') AS failures, count(*) AS trials
      FROM payments
      WHERE created_at >= :start AND created_at < :end
      GROUP BY provider
    labels: [provider]
    every: 5m
    lag: 10m    # longer than a payment takes to reach the table
    windows: [1d, 30d]
    threshold: 0.1%
