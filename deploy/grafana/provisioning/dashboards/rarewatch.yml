apiVersion: 1
providers:
  - name: rarewatch
    folder: rarewatch
    type: file
    options:
      path: /etc/grafana/dashboards/rarewatch
