# The demo's config. Its database is simulated; everything else is as in production.
sources:
  simulated:
    url: sqlite:///simulated.db

monitors:
  link_ber:
    description: Bit error rate of backbone links
    source: simulated
    kind: counter
    query: SELECT link, speed, bit_errors AS failures, bits AS trials FROM links
    labels: [link, speed]
    every: 2s
    stale_after: 20s
    windows: [30s, 1h]
    threshold: 1e-12
    alerts:
      - recommended
      # The demo is short, so it also pages on its short window.
      - {when: breach, window: 30s, until: recovered}

  call_blocking:
    description: Calls blocked on trunk groups in the last 15 minutes
    source: simulated
    kind: snapshot
    query: |
      SELECT trunk, SUM(blocked) AS failures, SUM(offered) AS trials
      FROM calls WHERE at > (SELECT MAX(at) FROM calls) - 900 GROUP BY trunk
    labels: [trunk]
    every: 5s
    stale_after: 30s
    threshold: 1%
    alerts: recommended

  api_slo:
    description: Failed API requests against a 99.9% objective
    source: simulated
    kind: events
    query: |
      SELECT endpoint, SUM(errors) AS failures, SUM(requests) AS trials
      FROM requests WHERE at >= :start_epoch AND at < :end_epoch GROUP BY endpoint
    labels: [endpoint]
    every: 2s
    stale_after: 20s
    lag: 3s
    windows: [1h, 30d]
    objective: 99.9%
    alerts:
      - {when: surge, above: 10x, keep_firing_for: 10s, limit: 20}
      - {when: breach, until: recovered, limit: 20, labels: {severity: warning}}
      - when: stale
      - when: missing
