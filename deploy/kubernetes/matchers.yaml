apiVersion: apps/v1
kind: Deployment
metadata:
  name: vast-matcher
spec:
  replicas: 3
  minReadySeconds: 5
  strategy:
    # A surge would need a further node with the port free.
    rollingUpdate: { maxSurge: 0, maxUnavailable: 1 }
  selector:
    matchLabels: { app.kubernetes.io/name: vast, app.kubernetes.io/component: matcher }
  template:
    metadata:
      labels: { app.kubernetes.io/name: vast, app.kubernetes.io/component: matcher }
    spec:
      # SIGTERM starts a drain, which `drain_timeout` ends after 25 s.
      terminationGracePeriodSeconds: 30
      serviceAccountName: vast-matcher
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: address
          image: vast:0.1.0
          command: [vast-node-address]
          args: [$(NODE), "4434", /run/vast/account, /etc/vast/config/vast.toml, /run/vast/config/vast.toml]
          env:
            - name: NODE
              valueFrom:
                fieldRef: { fieldPath: spec.nodeName }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: account, mountPath: /run/vast/account, readOnly: true }
            - { name: config, mountPath: /etc/vast/config, readOnly: true }
            - { name: own-config, mountPath: /run/vast/config }
      containers:
        - name: matcher
          image: vast:0.1.0
          args: [matcher, --config, /run/vast/config/vast.toml]
          ports:
            # Players dial the node, so the scheduler puts one matcher on each.
            - { name: quic, containerPort: 4434, hostPort: 4434, protocol: UDP }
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
            # No CPU limit: throttling would show as latency.
            requests: { cpu: "1", memory: 512Mi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: own-config, mountPath: /run/vast/config, readOnly: true }
            - { name: keys, mountPath: /etc/vast/keys, readOnly: true }
      volumes:
        - name: config
          configMap: { name: vast }
        # Mounted whole, not by subPath, so that rotated keys reach running pods.
        - name: keys
          secret: { secretName: vast-keys, defaultMode: 288 } # 0440
        - name: own-config
          emptyDir: {}
        # Only the init container gets the right to read nodes.
        - name: account
          projected:
            sources:
              - serviceAccountToken: { path: token, expirationSeconds: 600 }
              - configMap: { name: kube-root-ca.crt }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: vast-matcher
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: vast }
    matchExpressions:
      - { key: app.kubernetes.io/component, operator: In, values: [matcher, spare] }
