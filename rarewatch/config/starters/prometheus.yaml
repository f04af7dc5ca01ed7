# An availability objective and a latency objective, from counters in Prometheus.
# As it is, it watches the requests of a Prometheus on this machine that scrapes itself.

listen: 127.0.0.1:9817        # the status page and /metrics
state: prometheus-state.db    # what survives a restart; paths start at this file's folder

sources:
  metrics:
    prometheus: http://localhost:9090    # or VictoriaMetrics, Thanos or Mimir
    # bearer_token_file: /run/secrets/metrics    # or  basic_auth: {username: u, password_file: p}
    # headers: {X-Scope-OrgID: my-tenant}

monitors:
  availability:
    description: Share of requests that ended in a server error
    source: metrics
    # Name the raw counters, with no rate(), increase() or sum(). rarewatch takes each
    # series' increases itself, and then sums them to `labels`.
    failures: prometheus_http_requests_total{job="prometheus", code=~"5.."}
    trials: prometheus_http_requests_total{job="prometheus"}
    labels: [handler]
    every: 1m
    windows: [1d, 30d]       # the first poll reads as much of this history as the server has
    objective: 99.9%
    alerts: recommended      # `rarewatch check` prints the whole list

  latency:
    description: Share of requests that took over a second
    source: metrics
    # `le` must be the edge of one of the histogram's buckets.
    successes: prometheus_http_request_duration_seconds_bucket{job="prometheus", le="1"}
    trials: prometheus_http_request_duration_seconds_count{job="prometheus"}
    every: 1m
    windows: [1d, 30d]
    objective: 99%
    alerts: recommended

# Alerts are always logged. To send them somewhere as well, remove the # before a receiver.
notify:
  # - alertmanager: http://localhost:9093
  # - webhook: https://example.net/hook
  # - apprise: ${SLACK_APPRISE_URL}    # Slack, PagerDuty, Teams, e-mail ...
  #   match: {severity: critical}
