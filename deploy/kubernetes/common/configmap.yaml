apiVersion: v1
kind: ConfigMap
metadata:
  name: rarewatch
  labels:
    app.kubernetes.io/name: rarewatch
data:
  rarewatch.yaml: |
    state: /var/lib/rarewatch/rarewatch.db

    sources:
      network:
        url: postgresql://rarewatch@db.example.net/network
        password_file: /etc/rarewatch-secrets/network-password

    monitors:
      link_ber:
        description: Bit error rate of backbone links
        source: network
        kind: counter
        query: SELECT link, bit_errors AS failures, bits AS trials FROM link_counters
        labels: [link]
        windows: [1h, 30d]
        threshold: 1e-12

    # Name each Alertmanager pod, not the Service in front of them.
    # notify:
    #   - alertmanager: [http://alertmanager-0.alertmanager:9093, http://alertmanager-1.alertmanager:9093]
