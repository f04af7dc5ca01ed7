# The settings under which state.sqlite was made. This file and that one never change.
sources:
  db:
    url: sqlite:///unused.db

monitors:
  counters:
    source: db
    kind: counter
    query: SELECT * FROM counters
    labels: [link, site]
    every: 10m
    windows: [1h, 30d, all, day, week, month]
    timezone: Europe/Berlin
    threshold: 0.1%
    alerts:
      - {when: breach, window: 1h, keep_firing_for: 1h}
      - {when: breach, window: month, for: 1y, labels: {severity: ticket}}
      - {when: unproven, window: 1h}
      - {when: surge}
      - {when: stale}
  line_rates:
    source: db
    kind: counter
    query: SELECT * FROM line_rates
    every: 10m
    windows: [all]
    threshold: 0.1%
  events:
    source: db
    kind: events
    query: SELECT * FROM events WHERE at >= :start_epoch AND at < :end_epoch
    labels: [route]
    every: 10m
    lag: 0s
    backfill: 0s
    windows: [1h, day, all]
    threshold: 0.1%
  snapshots:
    source: db
    kind: snapshot
    query: SELECT * FROM snapshots
    labels: [trunk]
    every: 10m
    threshold: 0.1%
