# The settings under which state.sqlite was made. This file and that one never change.
sources:
  db:
    # The state holds a digest of the address, so that must not depend on where this file is.
    url: sqlite:////unused.db
  metrics:
    prometheus: http://127.0.0.1:9

monitors:
  counters:
    source: db
    kind: counter
    query: SELECT * FROM counters
    labels: [link]
    every: 10m
    windows: [1h, day, all]
    threshold: 0.1%
    alerts:
      - {when: breach, window: 1h, until: recovered, limit: 1}
      - {when: surge, above: 5x, burst: any}
      - {when: missing}
  sums:
    source: db
    kind: counter
    query: SELECT * FROM readings WHERE time >= :start_epoch AND time < :end_epoch
    labels: [site]
    sum_over: [port]
    every: 10m
    lag: 0s
    backfill: 0s
    windows: [1h, all]
    objective: 99.9%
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
  rejected:
    source: db
    kind: events
    query: SELECT * FROM events WHERE at >= :start_epoch AND at < :end_epoch
    labels: [route]
    every: 10m
    lag: 0s
    backfill: 0s
    windows: [1h, day, all]
    threshold: 0.1%
    alerts: [{when: stale}]
  saturated:
    source: db
    kind: counter
    query: SELECT * FROM counters
    labels: [link]
    every: 10m
    windows: [1h, all]
    threshold: 0.1%
    alerts: [{when: stale}]
  scraped:
    source: metrics
    failures: errors_total
    trials: requests_total
    labels: [route]
    every: 10m
    lag: 0s
    backfill: 0s
    windows: [1h, all]
    threshold: 0.1%
  removed_pods:
    source: metrics
    failures: errors_total
    trials: requests_total
    labels: [route]
    every: 10m
    lag: 0s
    backfill: 0s
    windows: [1h, all]
    threshold: 0.1%
    alerts: [{when: stale}]
  flood:
    source: db
    kind: snapshot
    query: SELECT * FROM trunks
    labels: [trunk]
    every: 10m
    threshold: 0.1%
    alerts: [{when: breach}]

maintenance:
  - reason: Works
    from: 2026-05-31T23:00:00Z
    until: 2026-05-31T23:20:00Z
    monitors: [events, rejected]
