# One name for all servers, by which Prometheus finds them.
apiVersion: v1
kind: Service
metadata:
  name: vast-metrics
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: vast }
  ports:
    - { name: admin, port: 4480 }
