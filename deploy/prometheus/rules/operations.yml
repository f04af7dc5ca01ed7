# What rarewatch cannot tell you itself. Load these however its other alerts are delivered.
# A gauge is read with last_over_time so that its alert outlasts a restart, or lasts until RarewatchDown.
groups:
  - name: rarewatch-operations
    rules:
      - alert: RarewatchDown
        expr: up{job=~"rarewatch.*"} == 0
        # Shorter than an alert lasts in Alertmanager without a resend.
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            rarewatch at {{ $labels.instance }} cannot be scraped.
            Unless a replica runs, its monitors are not watched, and a resolved alert is no recovery.

      - alert: RarewatchAbsent
        expr: absent(up{job=~"rarewatch.*"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus has no rarewatch target. Check the scrape config and service discovery.

      # Catches one shard or job that left service discovery, which gives no `up` of 0.
      - alert: RarewatchMonitorMissing
        expr: group by (job, monitor) (last_over_time(rarewatch_up[1d])) unless on (job, monitor) rarewatch_up
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            No daemon reports {{ $labels.monitor }} any more.
            If it was removed on purpose, silence this for a day.

      # A member that cannot reach the state is neither a standby nor polling. One that cannot write
      # to it, but has monitors, is still at work.
      - alert: RarewatchNoActiveMember
        expr: |
          group without (instance) (max_over_time(rarewatch_standby[1d]) == 1)
          unless group without (instance) (
            rarewatch_standby == 0 and on (job, instance) (rarewatch_state_up == 1 or rarewatch_up)
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            No member of the standby pair in {{ $labels.job }} is polling.
            Check the state database, and who holds its lock.

      # A daemon that is stuck still answers scrapes, but cannot send its own `stale` alert.
      - alert: RarewatchPollsStopped
        expr: last_over_time(rarewatch_stopped_monitors[10m]) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            rarewatch at {{ $labels.instance }} is stuck, and has stopped polling {{ $value }} of its monitors.
            Check that its disk answers, or restart it.

      - alert: RarewatchStateNotWritten
        expr: last_over_time(rarewatch_state_up[10m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            rarewatch at {{ $labels.instance }} cannot write its state; /-/healthy says why.
            Do not restart it: what it has counted since is only in memory.

      - alert: RarewatchDeliveryFailing
        expr: |
          (increase(rarewatch_delivery_errors_total[5m]) > 0 or rarewatch_delivery_backlog > 0)
          unless increase(rarewatch_delivery_sent_total[5m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: rarewatch at {{ $labels.instance }} cannot deliver alerts to {{ $labels.receiver }}.

      - alert: RarewatchAlertsDropped
        expr: increase(rarewatch_delivery_dropped_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.receiver }} refused alerts for good in the last hour.
            The log of rarewatch at {{ $labels.instance }} has them.

      - alert: RarewatchReloadFailed
        expr: last_over_time(rarewatch_config_last_reload_successful[10m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            rarewatch at {{ $labels.instance }} refused its new config and runs the old one.
            Fix the file before the next restart.

      - alert: RarewatchWebConfigReloadFailed
        expr: last_over_time(rarewatch_web_config_last_reload_successful[10m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: rarewatch at {{ $labels.instance }} refused its new web config and uses the old one.

      - alert: RarewatchLogLinesDropped
        expr: increase(rarewatch_log_lines_dropped_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: >-
            rarewatch at {{ $labels.instance }} dropped log lines in the last hour. Polls and alerts go on.
            Check whatever reads its standard error.

      # An hour, so that a monitor that polls seldom does not make it flap.
      - alert: RarewatchRowsRejected
        expr: max without (instance) (increase(rarewatch_rows_rejected_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.monitor }}{{ with $labels.source }} on {{ . }}{{ end }}
            left rows out in the last hour ({{ $labels.reason }}).
            `rarewatch check` shows which.

      - alert: RarewatchLimitsWithdrawn
        expr: max without (instance) (last_over_time(rarewatch_stale_series[10m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.monitor }}{{ with $labels.source }} on {{ . }}{{ end }}:
            {{ $value }} series without usable data, whose rates are unknown.

      # This uses Prometheus's clock, so it also catches a textfile that `rarewatch once` no longer writes.
      # A monitor that never had a good poll has the timestamp 0, and fires too. The latest poll of any
      # replica counts, so that a takeover by a standby fires nothing.
      - alert: RarewatchNoRecentPoll
        expr: |
          time() - max without (instance) (last_over_time(rarewatch_last_success_timestamp_seconds[10m]))
          > max without (instance) (last_over_time(rarewatch_stale_after_seconds[10m]))
        # Longer than last_over_time remembers a monitor that was removed.
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.monitor }}{{ with $labels.source }} on {{ . }}{{ end }}
            has had no good poll within its stale_after, so its rates are unknown.

      - alert: RarewatchFeedSilent
        expr: max without (instance) (last_over_time(rarewatch_silence_seconds[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: >-
            The feed of {{ $labels.monitor }}{{ with $labels.source }} on {{ . }}{{ end }}
            is silent: polls bring no trials, so its verdicts are about the past.
            Check whatever writes the rows.

      - alert: RarewatchSeriesLeftOut
        expr: max without (instance) (last_over_time(rarewatch_series_left_out[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.monitor }}{{ with $labels.source }} on {{ . }}{{ end }}:
            {{ $value }} series found no room under max_series, and are not counted.
            Group by fewer labels, or raise it.
