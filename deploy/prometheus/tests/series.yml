rule_files: [../rules/series.yml]
evaluation_interval: 1m

tests:
  - name: a breach fires and resolves with the daemon's, and pending does not count
    interval: 1m
    input_series:
      - series: up{job="rarewatch", instance="a"}
        values: 1x9
      - series: rarewatch_up{job="rarewatch", instance="a", monitor="ber"}
        values: 1x9
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchBreach", alertstate="pending", monitor="ber", window="1h", severity="page", link="x"}
        values: 1 1 stale
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchBreach", alertstate="firing", monitor="ber", window="1h", severity="page", link="x"}
        values: _ _ 1 1 stale
    alert_rule_test:
      - {eval_time: 1m, alertname: RarewatchBreach, exp_alerts: []}
      - eval_time: 2m
        alertname: RarewatchBreach
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, window: 1h, severity: page, link: x}
            exp_annotations:
              summary: >-
                ber link=x: the failure rate in the window 1h was shown to be over the threshold.
      - {eval_time: 4m, alertname: RarewatchBreach, exp_alerts: []}

  - name: every alert holds while the daemon is dead, and ends once it is back without it
    interval: 1m
    input_series:
      - series: up{job="rarewatch", instance="a"}
        values: 1 1 0x27 1x5
      - series: rarewatch_up{job="rarewatch", instance="a", monitor="ber"}
        values: 1 1 stale _x27 1x5
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchBreach", alertstate="firing", monitor="ber", window="1h", severity="page", link="x"}
        values: 1 1 stale
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchUnproven", alertstate="firing", monitor="ber", window="30d", severity="warning", site="s", port="1"}
        values: 1 1 stale
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchSurge", alertstate="firing", monitor="ber", severity="critical"}
        values: 1 1 stale
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchStale", alertstate="firing", monitor="ber", severity="warning"}
        values: 1 1 stale
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchMissing", alertstate="firing", monitor="ber", severity="warning"}
        values: 1 1 stale
    alert_rule_test:
      - eval_time: 29m
        alertname: RarewatchBreach
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, window: 1h, severity: page, link: x}
            exp_annotations:
              summary: >-
                ber link=x: the failure rate in the window 1h was shown to be over the threshold.
      - eval_time: 29m
        alertname: RarewatchUnproven
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, window: 30d, severity: warning, site: s, port: 1}
            exp_annotations:
              summary: >-
                ber port=1 site=s: compliance with the threshold cannot be shown in the window 30d.
      - eval_time: 29m
        alertname: RarewatchSurge
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, severity: critical}
            exp_annotations:
              summary: >-
                ber: the failure rate has surged.
      - eval_time: 29m
        alertname: RarewatchStale
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, severity: warning}
            exp_annotations:
              summary: >-
                ber: no good poll lately, or its feed is silent, so the present rates are unknown.
      - eval_time: 29m
        alertname: RarewatchMissing
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, severity: warning}
            exp_annotations:
              summary: >-
                ber: some series have no usable data, or are left out. Its status page says why.
      - {eval_time: 30m, alertname: RarewatchMissing, exp_alerts: []}
      - {eval_time: 30m, alertname: RarewatchBreach, exp_alerts: []}
      - {eval_time: 30m, alertname: RarewatchUnproven, exp_alerts: []}
      - {eval_time: 30m, alertname: RarewatchSurge, exp_alerts: []}
      - {eval_time: 30m, alertname: RarewatchStale, exp_alerts: []}

  - name: a failing source resolves nothing
    interval: 1m
    input_series:
      - series: up{job="rarewatch", instance="a"}
        values: 1x20
      - series: rarewatch_up{job="rarewatch", instance="a", monitor="ber"}
        values: 1 0x19
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchBreach", alertstate="firing", monitor="ber", window="1h", severity="page", link="x"}
        values: 1x20
    alert_rule_test:
      - eval_time: 20m
        alertname: RarewatchBreach
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, window: 1h, severity: page, link: x}
            exp_annotations:
              summary: >-
                ber link=x: the failure rate in the window 1h was shown to be over the threshold.

  - name: a takeover by the standby is the same alert throughout
    interval: 1m
    input_series:
      - series: up{job="rarewatch", instance="a"}
        values: 1 1 0x9
      - series: up{job="rarewatch", instance="b"}
        values: 1x11
      - series: rarewatch_up{job="rarewatch", instance="a", monitor="ber"}
        values: 1 1 stale
      - series: rarewatch_up{job="rarewatch", instance="b", monitor="ber"}
        values: _x4 1x7
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchBreach", alertstate="firing", monitor="ber", window="1h", severity="page", link="x"}
        values: 1 1 stale
      - series: rarewatch_alerts{job="rarewatch", instance="b", alertname="RarewatchBreach", alertstate="firing", monitor="ber", window="1h", severity="page", link="x"}
        values: _x4 1x3 stale
    alert_rule_test:
      - eval_time: 3m
        alertname: RarewatchBreach
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, window: 1h, severity: page, link: x}
            exp_annotations:
              summary: >-
                ber link=x: the failure rate in the window 1h was shown to be over the threshold.
      - eval_time: 4m
        alertname: RarewatchBreach
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, window: 1h, severity: page, link: x}
            exp_annotations:
              summary: >-
                ber link=x: the failure rate in the window 1h was shown to be over the threshold.
      - {eval_time: 8m, alertname: RarewatchBreach, exp_alerts: []}

  - name: another shard's health resolves nothing, even after a day
    interval: 4m
    input_series:
      - series: up{job="rarewatch", instance="a"}
        values: 1 0x400
      - series: up{job="rarewatch", instance="b"}
        values: 1x401
      - series: rarewatch_up{job="rarewatch", instance="a", monitor="ber"}
        values: 1 stale
      - series: rarewatch_up{job="rarewatch", instance="b", monitor="other"}
        values: 1x401
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchBreach", alertstate="firing", monitor="ber", window="1h", severity="page", link="x"}
        values: 1 stale
    alert_rule_test:
      - eval_time: 26h
        alertname: RarewatchBreach
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, window: 1h, severity: page, link: x}
            exp_annotations:
              summary: >-
                ber link=x: the failure rate in the window 1h was shown to be over the threshold.

  - name: the alert holds when no target is left
    interval: 1m
    input_series:
      - series: up{job="rarewatch", instance="a"}
        values: 1 stale
      - series: rarewatch_up{job="rarewatch", instance="a", monitor="ber"}
        values: 1 stale
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchBreach", alertstate="firing", monitor="ber", window="1h", severity="page", link="x"}
        values: 1 stale
    alert_rule_test:
      - eval_time: 26h
        alertname: RarewatchBreach
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, window: 1h, severity: page, link: x}
            exp_annotations:
              summary: >-
                ber link=x: the failure rate in the window 1h was shown to be over the threshold.

  - name: a removed monitor's alert ends after a day
    interval: 4m
    input_series:
      - series: up{job="rarewatch", instance="a"}
        values: 1x400
      - series: rarewatch_up{job="rarewatch", instance="a", monitor="ber"}
        values: 1 stale
      - series: rarewatch_alerts{job="rarewatch", instance="a", alertname="RarewatchBreach", alertstate="firing", monitor="ber", window="1h", severity="page", link="x"}
        values: 1 stale
    alert_rule_test:
      - eval_time: 23h
        alertname: RarewatchBreach
        exp_alerts:
          - exp_labels: {job: rarewatch, monitor: ber, window: 1h, severity: page, link: x}
            exp_annotations:
              summary: >-
                ber link=x: the failure rate in the window 1h was shown to be over the threshold.
      - {eval_time: 25h, alertname: RarewatchBreach, exp_alerts: []}
