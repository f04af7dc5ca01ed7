route:
  receiver: on-call
  group_by: [alertname, monitor]
  # Time for a breach to arrive before the unproven that it inhibits is sent.
  group_wait: 30s

receivers:
  # This one sends nothing until you add slack_configs, pagerduty_configs, webhook_configs or the like.
  - name: on-call

# A breached series is also unproven, and one notification is enough.
#
# `equal` cannot say "all other labels", so each monitor has a rule that lists every one of its `labels`.
# With one left out, a breach would silence other series. That is why no rule covers all monitors:
# one that is not named here inhibits nothing. These are the demo's. An overflow alert counts many series, so
# it is never inhibited.
inhibit_rules:
  - source_matchers: [alertname = RarewatchBreach]
    target_matchers: [alertname = RarewatchUnproven, monitor = link_ber, overflow != true]
    equal: [job, monitor, window, link, speed]

  - source_matchers: [alertname = RarewatchBreach]
    target_matchers: [alertname = RarewatchUnproven, monitor = call_blocking, overflow != true]
    equal: [job, monitor, window, trunk]

  - source_matchers: [alertname = RarewatchBreach]
    target_matchers: [alertname = RarewatchUnproven, monitor = api_slo, overflow != true]
    equal: [job, monitor, window, endpoint]

  # `alerts: recommended` has two surges. While a series' page fires, its warning adds nothing.
  - source_matchers: [alertname = RarewatchSurge, severity = critical]
    target_matchers: [alertname = RarewatchSurge, severity = warning, monitor = link_ber, overflow != true]
    equal: [job, monitor, link, speed]

  # These alerts are about a whole monitor, or one of its sources, so one rule covers all monitors.
  # A monitor that gets no data at all also misses series, and the rules in operations.yml repeat
  # what `stale` and `missing` say.
  - source_matchers: [alertname = RarewatchStale]
    target_matchers: ['alertname =~ "Rarewatch(Missing|NoRecentPoll|FeedSilent|LimitsWithdrawn)"']
    equal: [job, monitor, source]

  - source_matchers: [alertname = RarewatchMissing]
    target_matchers: ['alertname =~ "Rarewatch(LimitsWithdrawn|SeriesLeftOut)"']
    equal: [job, monitor, source]
