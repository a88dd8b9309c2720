# Helm values for prometheus-adapter, which gives the autoscaler its metric.
rules:
  external:
    - seriesQuery: vast_cluster_clients{namespace!=""}
      resources:
        overrides:
          namespace: { resource: namespace }
      # Each entry server exports the whole cluster's figure, so a sum would count it twice.
      metricsQuery: max(vast_cluster_clients{<<.LabelMatchers>>})
