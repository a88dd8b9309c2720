# For a Prometheus in the cluster that mounts the secret `vast-admin`.
global:
  scrape_interval: 10s
  evaluation_interval: 10s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: vast
    authorization:
      credentials_file: /etc/prometheus/secrets/vast-admin/token
    dns_sd_configs:
      - { names: [vast-metrics.vast.svc.cluster.local], type: A, port: 4480, refresh_interval: 10s }
    relabel_configs:
      # The autoscaler's metric is looked up by this label.
      - { target_label: namespace, replacement: vast }
