apiVersion: 1
providers:
  - name: vast
    options: { path: /etc/grafana/dashboards }
