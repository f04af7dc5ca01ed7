# Outside common/, so that applying that folder never overwrites the real password.
apiVersion: v1
kind: Secret
metadata:
  name: rarewatch
  labels:
    app.kubernetes.io/name: rarewatch
stringData:
  network-password: replace-me
