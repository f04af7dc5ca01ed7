apiVersion: v1
kind: Service
metadata:
  name: rarewatch
  labels:
    app.kubernetes.io/name: rarewatch
spec:
  # Headless: each pod has its own monitors, so requests must not be spread over them.
  clusterIP: None
  # A pod that is backfilling or standing by is not ready, and still has metrics and pages.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: rarewatch
  ports:
    - name: http
      port: 9817
      targetPort: http
