rule_files: [../rules/operations.yml]
evaluation_interval: 1m

tests:
  - name: a dead daemon fires, and one missed scrape does not
    interval: 1m
    input_series:
      - series: up{job="rarewatch", instance="a"}
        values: 1 0 1 0x5 1
      - series: up{job="node", instance="a"}
        values: 0x9
    alert_rule_test:
      - {eval_time: 1m, alertname: RarewatchDown, exp_alerts: []}
      - eval_time: 6m
        alertname: RarewatchDown
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: critical}
            exp_annotations:
              summary: >-
                rarewatch at a cannot be scraped.
                Unless a replica runs, its monitors are not watched, and a resolved alert is no recovery.
      - {eval_time: 6m, alertname: RarewatchAbsent, exp_alerts: []}
      - {eval_time: 9m, alertname: RarewatchDown, exp_alerts: []}

  - name: no target at all fires
    interval: 1m
    input_series:
      - series: up{job="rarewatch", instance="a"}
        values: 1 stale
      - series: up{job="node", instance="a"}
        values: 1x9
    alert_rule_test:
      - {eval_time: 2m, alertname: RarewatchAbsent, exp_alerts: []}
      - eval_time: 4m
        alertname: RarewatchAbsent
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: >-
                Prometheus has no rarewatch target. Check the scrape config and service discovery.

  - name: a monitor that vanishes fires, and one that moves does not
    interval: 1m
    input_series:
      - series: rarewatch_up{job="rarewatch", instance="a", monitor="ber"}
        values: 1 stale
      - series: rarewatch_up{job="rarewatch", instance="a", monitor="moved"}
        values: 1 stale
      - series: rarewatch_up{job="rarewatch", instance="b", monitor="moved"}
        values: _ _ 1x30
    alert_rule_test:
      - {eval_time: 10m, alertname: RarewatchMonitorMissing, exp_alerts: []}
      - eval_time: 20m
        alertname: RarewatchMonitorMissing
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, severity: warning}
            exp_annotations:
              summary: >-
                No daemon reports ber any more. If it was removed on purpose, silence this for a day.

  - name: a standby that does not take over fires
    interval: 1m
    input_series:
      - series: rarewatch_standby{job="rarewatch", instance="a"}
        values: 0x5 stale
      - series: rarewatch_state_up{job="rarewatch", instance="a"}
        values: 1x5 stale
      - series: rarewatch_standby{job="rarewatch", instance="b"}
        values: 1x20
      - series: rarewatch_state_up{job="rarewatch", instance="b"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 5m, alertname: RarewatchNoActiveMember, exp_alerts: []}
      - eval_time: 9m
        alertname: RarewatchNoActiveMember
        exp_alerts:
          - exp_labels: {job: rarewatch, severity: critical}
            exp_annotations:
              summary: >-
                No member of the standby pair in rarewatch is polling.
                Check the state database, and who holds its lock.

  - name: a member that cannot reach the state is not active
    interval: 1m
    input_series:
      - series: rarewatch_standby{job="rarewatch", instance="a"}
        values: 0x20
      - series: rarewatch_state_up{job="rarewatch", instance="a"}
        values: 0x20
      - series: rarewatch_standby{job="rarewatch", instance="b"}
        values: 1x20
      - series: rarewatch_state_up{job="rarewatch", instance="b"}
        values: 1x20
    alert_rule_test:
      - eval_time: 5m
        alertname: RarewatchNoActiveMember
        exp_alerts:
          - exp_labels: {job: rarewatch, severity: critical}
            exp_annotations:
              summary: >-
                No member of the standby pair in rarewatch is polling.
                Check the state database, and who holds its lock.

  - name: a member that polls from memory is active
    interval: 1m
    input_series:
      - series: rarewatch_standby{job="rarewatch", instance="a"}
        values: 0x20
      - series: rarewatch_state_up{job="rarewatch", instance="a"}
        values: 0x20
      - series: rarewatch_standby{job="rarewatch", instance="b"}
        values: 1x20
      - series: rarewatch_state_up{job="rarewatch", instance="b"}
        values: 1x20
      - series: rarewatch_up{job="rarewatch", instance="a", monitor="ber"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 5m, alertname: RarewatchNoActiveMember, exp_alerts: []}

  - name: a takeover fires nothing
    interval: 1m
    input_series:
      - series: rarewatch_standby{job="rarewatch", instance="a"}
        values: 0 stale
      - series: rarewatch_state_up{job="rarewatch", instance="a"}
        values: 1 stale
      - series: rarewatch_standby{job="rarewatch", instance="b"}
        values: 1 1 0x9
      - series: rarewatch_state_up{job="rarewatch", instance="b"}
        values: 1x11
    alert_rule_test:
      - {eval_time: 1m, alertname: RarewatchNoActiveMember, exp_alerts: []}
      - {eval_time: 5m, alertname: RarewatchNoActiveMember, exp_alerts: []}

  - name: pairs are told apart by their target labels
    interval: 1m
    input_series:
      - series: rarewatch_standby{job="rarewatch", instance="a", pair="one"}
        values: 1x9
      - series: rarewatch_state_up{job="rarewatch", instance="a", pair="one"}
        values: 1x9
      - series: rarewatch_standby{job="rarewatch", instance="b", pair="two"}
        values: 0x9
      - series: rarewatch_state_up{job="rarewatch", instance="b", pair="two"}
        values: 1x9
    alert_rule_test:
      - eval_time: 5m
        alertname: RarewatchNoActiveMember
        exp_alerts:
          - exp_labels: {job: rarewatch, severity: critical, pair: one}
            exp_annotations:
              summary: >-
                No member of the standby pair in rarewatch is polling.
                Check the state database, and who holds its lock.

  - name: an unwritten state fires, and holds over missed scrapes
    interval: 1m
    input_series:
      - series: rarewatch_state_up{job="rarewatch", instance="a"}
        values: 1 0x7 stale _x3 1x5
    alert_rule_test:
      - {eval_time: 5m, alertname: RarewatchStateNotWritten, exp_alerts: []}
      - eval_time: 7m
        alertname: RarewatchStateNotWritten
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: critical}
            exp_annotations:
              summary: >-
                rarewatch at a cannot write its state; /-/healthy says why.
                Do not restart it: what it has counted since is only in memory.
      - eval_time: 12m
        alertname: RarewatchStateNotWritten
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: critical}
            exp_annotations:
              summary: >-
                rarewatch at a cannot write its state; /-/healthy says why.
                Do not restart it: what it has counted since is only in memory.
      - {eval_time: 13m, alertname: RarewatchStateNotWritten, exp_alerts: []}

  - name: a failed reload fires
    interval: 1m
    input_series:
      - series: rarewatch_config_last_reload_successful{job="rarewatch", instance="a"}
        values: 1 0x7 stale _x3 1x5
    alert_rule_test:
      - {eval_time: 5m, alertname: RarewatchReloadFailed, exp_alerts: []}
      - eval_time: 7m
        alertname: RarewatchReloadFailed
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: warning}
            exp_annotations:
              summary: >-
                rarewatch at a refused its new config and runs the old one.
                Fix the file before the next restart.
      - eval_time: 12m
        alertname: RarewatchReloadFailed
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: warning}
            exp_annotations:
              summary: >-
                rarewatch at a refused its new config and runs the old one.
                Fix the file before the next restart.
      - {eval_time: 13m, alertname: RarewatchReloadFailed, exp_alerts: []}

  - name: a refused web config fires
    interval: 1m
    input_series:
      - series: rarewatch_web_config_last_reload_successful{job="rarewatch", instance="a"}
        values: 1 0x7 stale _x3 1x5
    alert_rule_test:
      - {eval_time: 5m, alertname: RarewatchWebConfigReloadFailed, exp_alerts: []}
      - eval_time: 7m
        alertname: RarewatchWebConfigReloadFailed
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: warning}
            exp_annotations:
              summary: >-
                rarewatch at a refused its new web config and uses the old one.
      - eval_time: 12m
        alertname: RarewatchWebConfigReloadFailed
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: warning}
            exp_annotations:
              summary: >-
                rarewatch at a refused its new web config and uses the old one.
      - {eval_time: 13m, alertname: RarewatchWebConfigReloadFailed, exp_alerts: []}

  - name: withdrawn limits fire
    interval: 1m
    input_series:
      - series: rarewatch_stale_series{job="rarewatch", instance="a", monitor="ber"}
        values: 0 3x7 stale _x3 0x5
    alert_rule_test:
      - {eval_time: 5m, alertname: RarewatchLimitsWithdrawn, exp_alerts: []}
      - eval_time: 7m
        alertname: RarewatchLimitsWithdrawn
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, severity: warning}
            exp_annotations:
              summary: >-
                ber: 3 series without usable data, whose rates are unknown.
      - eval_time: 12m
        alertname: RarewatchLimitsWithdrawn
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, severity: warning}
            exp_annotations:
              summary: >-
                ber: 3 series without usable data, whose rates are unknown.
      - {eval_time: 13m, alertname: RarewatchLimitsWithdrawn, exp_alerts: []}

  - name: failing delivery fires until something gets through
    interval: 1m
    input_series:
      - series: rarewatch_delivery_errors_total{job="rarewatch", instance="a", receiver="chat"}
        values: 0+2x20
      - series: rarewatch_delivery_sent_total{job="rarewatch", instance="a", receiver="chat"}
        values: 0x14 1x5
      - series: rarewatch_delivery_backlog{job="rarewatch", instance="a", receiver="chat"}
        values: 0x20
    alert_rule_test:
      - {eval_time: 4m, alertname: RarewatchDeliveryFailing, exp_alerts: []}
      - eval_time: 10m
        alertname: RarewatchDeliveryFailing
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: critical, receiver: chat}
            exp_annotations:
              summary: >-
                rarewatch at a cannot deliver alerts to chat.
      - {eval_time: 16m, alertname: RarewatchDeliveryFailing, exp_alerts: []}

  - name: a backlog that waits without new attempts fires
    interval: 1m
    input_series:
      - series: rarewatch_delivery_errors_total{job="rarewatch", instance="a", receiver="chat"}
        values: 1x20
      - series: rarewatch_delivery_sent_total{job="rarewatch", instance="a", receiver="chat"}
        values: 0x20
      - series: rarewatch_delivery_backlog{job="rarewatch", instance="a", receiver="chat"}
        values: 4x20
    alert_rule_test:
      - eval_time: 10m
        alertname: RarewatchDeliveryFailing
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: critical, receiver: chat}
            exp_annotations:
              summary: >-
                rarewatch at a cannot deliver alerts to chat.

  - name: one error followed by success fires nothing
    interval: 1m
    input_series:
      - series: rarewatch_delivery_errors_total{job="rarewatch", instance="a", receiver="chat"}
        values: 0 0 1x18
      - series: rarewatch_delivery_sent_total{job="rarewatch", instance="a", receiver="chat"}
        values: 0 0 0 1x17
      - series: rarewatch_delivery_backlog{job="rarewatch", instance="a", receiver="chat"}
        values: 0 0 1 0x17
    alert_rule_test:
      - {eval_time: 7m, alertname: RarewatchDeliveryFailing, exp_alerts: []}
      - {eval_time: 12m, alertname: RarewatchDeliveryFailing, exp_alerts: []}

  - name: one dropped alert fires
    interval: 1m
    input_series:
      - series: rarewatch_delivery_dropped_total{job="rarewatch", instance="a", receiver="chat"}
        values: 0 0 1x70
    alert_rule_test:
      - {eval_time: 1m, alertname: RarewatchAlertsDropped, exp_alerts: []}
      - eval_time: 2m
        alertname: RarewatchAlertsDropped
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: critical, receiver: chat}
            exp_annotations:
              summary: >-
                chat refused alerts for good in the last hour. The log of rarewatch at a has them.
      - {eval_time: 65m, alertname: RarewatchAlertsDropped, exp_alerts: []}

  - name: one dropped log line fires
    interval: 1m
    input_series:
      - series: rarewatch_log_lines_dropped_total{job="rarewatch", instance="a"}
        values: 0 0 1x70
    alert_rule_test:
      - {eval_time: 1m, alertname: RarewatchLogLinesDropped, exp_alerts: []}
      - eval_time: 2m
        alertname: RarewatchLogLinesDropped
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: warning}
            exp_annotations:
              summary: >-
                rarewatch at a dropped log lines in the last hour. Polls and alerts go on.
                Check whatever reads its standard error.
      - {eval_time: 65m, alertname: RarewatchLogLinesDropped, exp_alerts: []}

  - name: one rejected row fires
    interval: 1m
    input_series:
      - series: rarewatch_rows_rejected_total{job="rarewatch", instance="a", monitor="ber", reason="negative"}
        values: 0 0 1x70
    alert_rule_test:
      - {eval_time: 1m, alertname: RarewatchRowsRejected, exp_alerts: []}
      - eval_time: 2m
        alertname: RarewatchRowsRejected
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, reason: negative, severity: warning}
            exp_annotations:
              summary: >-
                ber left rows out in the last hour (negative). `rarewatch check` shows which.
      - {eval_time: 65m, alertname: RarewatchRowsRejected, exp_alerts: []}

  - name: polls that stop fire, and a short stall does not
    interval: 1m
    input_series:
      - series: rarewatch_stopped_monitors{job="rarewatch", instance="a"}
        values: 0 1 0 2x6 0
    alert_rule_test:
      - {eval_time: 2m, alertname: RarewatchPollsStopped, exp_alerts: []}
      - eval_time: 6m
        alertname: RarewatchPollsStopped
        exp_alerts:
          - exp_labels: {job: rarewatch, instance: a, severity: critical}
            exp_annotations:
              summary: >-
                rarewatch at a is stuck, and has stopped polling 2 of its monitors.
                Check that its disk answers, or restart it.
      - {eval_time: 10m, alertname: RarewatchPollsStopped, exp_alerts: []}

  - name: the age of the last good poll is judged by each monitor's own stale_after
    interval: 1m
    input_series:
      - series: rarewatch_last_success_timestamp_seconds{job="rarewatch", instance="a", monitor="ber"}
        values: 0+60x5 300x23 1800
      - series: rarewatch_stale_after_seconds{job="rarewatch", instance="a", monitor="ber"}
        values: 90x30
      - series: rarewatch_last_success_timestamp_seconds{job="rarewatch", instance="a", monitor="hourly"}
        values: 60x30
      - series: rarewatch_stale_after_seconds{job="rarewatch", instance="a", monitor="hourly"}
        values: 10800x30
      - series: rarewatch_last_success_timestamp_seconds{job="rarewatch", instance="a", monitor="never"}
        values: 0x29 1800
      - series: rarewatch_stale_after_seconds{job="rarewatch", instance="a", monitor="never"}
        values: 90x30
    alert_rule_test:
      - {eval_time: 10m, alertname: RarewatchNoRecentPoll, exp_alerts: []}
      - eval_time: 20m
        alertname: RarewatchNoRecentPoll
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, severity: warning}
            exp_annotations:
              summary: >-
                ber has had no good poll within its stale_after, so its rates are unknown.
          - exp_labels: {job: rarewatch, monitor: never, severity: warning}
            exp_annotations:
              summary: >-
                never has had no good poll within its stale_after, so its rates are unknown.
      - {eval_time: 30m, alertname: RarewatchNoRecentPoll, exp_alerts: []}

  - name: neither a takeover nor a removed monitor looks like an old poll
    interval: 1m
    input_series:
      - series: rarewatch_last_success_timestamp_seconds{job="rarewatch", instance="a", monitor="ber"}
        values: 0+60x5 stale
      - series: rarewatch_stale_after_seconds{job="rarewatch", instance="a", monitor="ber"}
        values: 90x5 stale
      - series: rarewatch_last_success_timestamp_seconds{job="rarewatch", instance="b", monitor="ber"}
        values: _x7 420+60x20
      - series: rarewatch_stale_after_seconds{job="rarewatch", instance="b", monitor="ber"}
        values: _x7 90x20
      - series: rarewatch_last_success_timestamp_seconds{job="rarewatch", instance="a", monitor="removed"}
        values: 0+60x5 stale
      - series: rarewatch_stale_after_seconds{job="rarewatch", instance="a", monitor="removed"}
        values: 90x5 stale
    alert_rule_test:
      - {eval_time: 13m, alertname: RarewatchNoRecentPoll, exp_alerts: []}
      - {eval_time: 15m, alertname: RarewatchNoRecentPoll, exp_alerts: []}
      - {eval_time: 17m, alertname: RarewatchNoRecentPoll, exp_alerts: []}
      - {eval_time: 20m, alertname: RarewatchNoRecentPoll, exp_alerts: []}

  - name: a silent feed fires, and holds through a restart
    interval: 1m
    input_series:
      - series: rarewatch_silence_seconds{job="rarewatch", instance="a", monitor="api"}
        values: 0 0 900 960 stale _ _ 1200 0
      - series: rarewatch_silence_seconds{job="rarewatch", instance="a", monitor="busy"}
        values: 0x8
    alert_rule_test:
      - {eval_time: 1m, alertname: RarewatchFeedSilent, exp_alerts: []}
      - eval_time: 6m
        alertname: RarewatchFeedSilent
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: api, severity: warning}
            exp_annotations:
              summary: >-
                The feed of api is silent: polls bring no trials, so its verdicts are about the past.
                Check whatever writes the rows.
      - {eval_time: 8m, alertname: RarewatchFeedSilent, exp_alerts: []}

  - name: series that are left out fire
    interval: 1m
    input_series:
      - series: rarewatch_series_left_out{job="rarewatch", instance="a", monitor="api"}
        values: 0 40 40 0
    alert_rule_test:
      - {eval_time: 0m, alertname: RarewatchSeriesLeftOut, exp_alerts: []}
      - eval_time: 2m
        alertname: RarewatchSeriesLeftOut
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: api, severity: warning}
            exp_annotations:
              summary: >-
                api: 40 series found no room under max_series, and are not counted.
                Group by fewer labels, or raise it.
      - {eval_time: 3m, alertname: RarewatchSeriesLeftOut, exp_alerts: []}
