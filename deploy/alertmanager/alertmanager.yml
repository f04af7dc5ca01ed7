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
# one that is not named here inhibits nothing. These are the demo's.
inhibit_rules:
  - source_matchers: [alertname = RarewatchBreach]
    target_matchers: [alertname = RarewatchUnproven, monitor = link_ber]
    equal: [job, monitor, window, link, speed]

  - source_matchers: [alertname = RarewatchBreach]
    target_matchers: [alertname = RarewatchUnproven, monitor = call_blocking]
    equal: [job, monitor, window, trunk]

  - source_matchers: [alertname = RarewatchBreach]
    target_matchers: [alertname = RarewatchUnproven, monitor = api_slo]
    equal: [job, monitor, window, endpoint]

  # These alerts are about a whole monitor, so one rule covers all monitors. A monitor that gets no data
  # at all also misses series, and the rules in operations.yml repeat what `stale` and `missing` say.
  - source_matchers: [alertname = RarewatchStale]
    target_matchers: ['alertname =~ "Rarewatch(Missing|NoRecentPoll|FeedSilent|LimitsWithdrawn)"']
    equal: [job, monitor]

  - source_matchers: [alertname = RarewatchMissing]
    target_matchers: ['alertname =~ "Rarewatch(LimitsWithdrawn|SeriesLeftOut)"']
    equal: [job, monitor]
