apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: vast-entry
spec:
  serviceName: vast-entry
  replicas: 2
  podManagementPolicy: Parallel
  minReadySeconds: 5
  selector:
    matchLabels: { app.kubernetes.io/name: vast, app.kubernetes.io/component: entry }
  template:
    metadata:
      labels: { app.kubernetes.io/name: vast, app.kubernetes.io/component: entry }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: vast, app.kubernetes.io/component: entry }
      containers:
        - name: entry
          image: vast:0.1.0
          args: [entry, --config, /etc/vast/config/vast.toml]
          env:
            - name: VAST_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: { name: vast-admin, key: token }
          ports:
            - { name: quic, containerPort: 4433, protocol: UDP }
            - { name: admin, containerPort: 4480 }
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 10
            timeoutSeconds: 6
          resources:
            requests: { cpu: 250m, memory: 128Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/vast/config, readOnly: true }
            - { name: keys, mountPath: /etc/vast/keys, readOnly: true }
      volumes:
        - name: config
          configMap: { name: vast }
        # Mounted whole, not by subPath, so that rotated keys reach running pods.
        - name: keys
          secret: { secretName: vast-keys, defaultMode: 288 } # 0440
---
# Names each entry server for the matchers, which must reach it during its warm-up.
apiVersion: v1
kind: Service
metadata:
  name: vast-entry
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: vast, app.kubernetes.io/component: entry }
  ports:
    - { name: quic, port: 4433, protocol: UDP }
    - { name: admin, port: 4480 }
---
# The address in players' tickets.
apiVersion: v1
kind: Service
metadata:
  name: vast
spec:
  type: LoadBalancer
  # Keeps each player's own address, which the limit on connections per address needs.
  externalTrafficPolicy: Local
  selector: { app.kubernetes.io/name: vast, app.kubernetes.io/component: entry }
  ports:
    - { name: quic, port: 4433, protocol: UDP }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: vast-entry
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: vast, app.kubernetes.io/component: entry }
