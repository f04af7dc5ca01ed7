# In place of single/. Needs Kubernetes 1.28 or later, for the pod-index label.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rarewatch
  labels:
    app.kubernetes.io/name: rarewatch
spec:
  # Keep it equal to the N of --shard below. With fewer pods, some monitors are not watched.
  replicas: 3
  serviceName: rarewatch
  # No pod waits for another's backfill.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: rarewatch
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rarewatch
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 9817
        runAsGroup: 9817
        fsGroup: 9817
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: rarewatch
          # Build it from the Dockerfile, push it to your registry, and put its name here.
          image: rarewatch:local
          args:
            - run
            - /etc/rarewatch/rarewatch.yaml
            - --log-format=json
            - --shard=$(POD_INDEX)/3
          env:
            - name: POD_INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
          ports:
            - name: http
              containerPort: 9817
          # /-/alive fails only when the daemon is stuck, so that a restart is the cure. /-/ready is 503
          # throughout a backfill or a standby. /-/healthy is 503 while the state cannot be written, when a
          # restart would lose the counts that are in memory.
          startupProbe:
            httpGet: {path: /-/alive, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /-/alive, port: http}
            periodSeconds: 30
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # Whole folders: a subPath mount never sees an edited config or a rotated password.
          volumeMounts:
            - {name: config, mountPath: /etc/rarewatch, readOnly: true}
            - {name: secrets, mountPath: /etc/rarewatch-secrets, readOnly: true}
            - {name: state, mountPath: /var/lib/rarewatch}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: rarewatch}
        - name: secrets
          secret: {secretName: rarewatch, defaultMode: 288}    # 0440
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
