# Needs the Prometheus Operator. Add the labels that your Prometheus selects ServiceMonitors by.
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: rarewatch
  labels:
    app.kubernetes.io/name: rarewatch
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: rarewatch
  endpoints:
    - port: http
      interval: 15s
      # Or a series' own `namespace` would be renamed exported_namespace.
      honorLabels: true
      relabelings:
        # The pod's name outlives its address.
        - action: replace
          sourceLabels: [__meta_kubernetes_pod_name]
          targetLabel: instance
        # The rules take targets that differ only in `instance` for replicas.
        - action: labeldrop
          regex: container|endpoint|pod|service
