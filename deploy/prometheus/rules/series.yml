# For those who alert from Prometheus, and give rarewatch no `notify` list.
#
# These follow rarewatch_alerts. A rule on rarewatch_verdict would resolve when the limits are withdrawn,
# whereas the daemon holds its alerts through missing data, and applies each monitor's `alerts` settings.
# What it cannot cover is its own absence: for that, a firing alert keeps itself firing through ALERTS.
groups:
  - name: rarewatch-series
    rules:
      # Monitors that no daemon reports any more. One that was removed on purpose looks the same, so
      # after a day it is forgotten, unless a target of its job is down or none is left.
      # The alerts below need this evaluation's result: keep it first, and in their group.
      - record: rarewatch:monitor_unreported
        expr: |
          group by (job, monitor) (
            last_over_time(rarewatch_up[1d])
            or (rarewatch:monitor_unreported unless on (job) min by (job) (up) == 1)
          )
          unless on (job, monitor) rarewatch_up

      - alert: RarewatchBreach
        expr: |
          group without (instance, alertstate) (
            rarewatch_alerts{alertname="RarewatchBreach", alertstate="firing"}
            or (
              ALERTS{alertname="RarewatchBreach", alertstate="firing"}
              and on (job, monitor) rarewatch:monitor_unreported
            )
          )
        annotations:
          summary: >-
            {{ $labels.monitor }}{{ range $name, $value := $labels
            }}{{ if not (match "^(alertname|job|monitor|severity|window)$" $name)
            }} {{ $name }}={{ $value }}{{ end }}{{ end }}:
            the failure rate in the window {{ $labels.window }} was shown to be over the threshold.

      - alert: RarewatchUnproven
        expr: |
          group without (instance, alertstate) (
            rarewatch_alerts{alertname="RarewatchUnproven", alertstate="firing"}
            or (
              ALERTS{alertname="RarewatchUnproven", alertstate="firing"}
              and on (job, monitor) rarewatch:monitor_unreported
            )
          )
        annotations:
          summary: >-
            {{ $labels.monitor }}{{ range $name, $value := $labels
            }}{{ if not (match "^(alertname|job|monitor|severity|window)$" $name)
            }} {{ $name }}={{ $value }}{{ end }}{{ end }}:
            compliance with the threshold cannot be shown in the window {{ $labels.window }}.

      - alert: RarewatchSurge
        expr: |
          group without (instance, alertstate) (
            rarewatch_alerts{alertname="RarewatchSurge", alertstate="firing"}
            or (
              ALERTS{alertname="RarewatchSurge", alertstate="firing"}
              and on (job, monitor) rarewatch:monitor_unreported
            )
          )
        annotations:
          summary: >-
            {{ $labels.monitor }}{{ range $name, $value := $labels
            }}{{ if not (match "^(alertname|job|monitor|severity|window)$" $name)
            }} {{ $name }}={{ $value }}{{ end }}{{ end }}:
            the failure rate has surged.

      - alert: RarewatchStale
        expr: |
          group without (instance, alertstate) (
            rarewatch_alerts{alertname="RarewatchStale", alertstate="firing"}
            or (
              ALERTS{alertname="RarewatchStale", alertstate="firing"}
              and on (job, monitor) rarewatch:monitor_unreported
            )
          )
        annotations:
          summary: >-
            {{ $labels.monitor }}{{ with $labels.source }} on {{ . }}{{ end }}:
            no good poll lately, or its feed is silent, so the present rates are unknown.

      - alert: RarewatchMissing
        expr: |
          group without (instance, alertstate) (
            rarewatch_alerts{alertname="RarewatchMissing", alertstate="firing"}
            or (
              ALERTS{alertname="RarewatchMissing", alertstate="firing"}
              and on (job, monitor) rarewatch:monitor_unreported
            )
          )
        annotations:
          summary: >-
            {{ $labels.monitor }}{{ with $labels.source }} on {{ . }}{{ end }}:
            some series have no usable data, or are left out. Its status page says why.
