# promtool test rules alerts-test.yml
rule_files: [alerts.yml]
tests:
  - name: a healthy cluster with brief hiccups is quiet
    interval: 1m
    input_series:
      - { series: 'up{job="vast"}', values: 1x20 }
      - { series: 'vast_cluster_clients', values: 10x20 }
      - { series: 'vast_cluster_capacity_clients', values: 100x20 }
      - { series: 'vast_cluster_matchers{state="active"}', values: 3x20 }
      - { series: 'vast_cluster_missing_edges', values: 0x9 2 0x10 }
      - { series: 'vast_entry_logins_total{outcome="full"}', values: 4x20 }
      - { series: 'vast_entry_lost_matchers_total', values: 1x20 }
      - { series: 'vast_matcher_lag_seconds', values: 0.002x9 0.2 0.002x10 }
      - { series: 'vast_matcher_delivery_delay_seconds_bucket{le="0.05"}', values: 0+995x20 }
      - { series: 'vast_matcher_delivery_delay_seconds_bucket{le="0.5"}', values: 0+1000x20 }
      - { series: 'vast_matcher_delivery_delay_seconds_bucket{le="+Inf"}', values: 0+1000x20 }
      - { series: 'vast_matcher_handoff_duration_seconds_bucket{le="0.5"}', values: 0+9x20 }
      - { series: 'vast_matcher_handoff_duration_seconds_bucket{le="5"}', values: 0+10x20 }
      - { series: 'vast_matcher_handoff_duration_seconds_bucket{le="+Inf"}', values: 0+10x20 }
      - { series: 'vast_matcher_entry_connected', values: 1x20 }
      - { series: 'vast_matcher_gaps_total', values: 0x9 30x11 }
      - { series: 'vast_net_kernel_drops_total', values: 7x20 }
      - { series: 'vast_log_dropped_lines_total', values: 3x20 }
    promql_expr_test:
      - expr: count by (alertname) (count_over_time(ALERTS{alertstate="firing"}[20m]))
        eval_time: 20m
        exp_samples: []
  - name: each lasting fault fires its alert
    interval: 1m
    input_series:
      - { series: 'up{job="vast"}', values: 0x20 }
      - { series: 'vast_cluster_clients', values: 90x20 }
      - { series: 'vast_cluster_capacity_clients', values: 100x20 }
      - { series: 'vast_cluster_matchers{state="active"}', values: 0x20 }
      - { series: 'vast_cluster_missing_edges', values: 2x20 }
      - { series: 'vast_entry_logins_total{outcome="full"}', values: 0+5x20 }
      - { series: 'vast_entry_lost_matchers_total', values: 0x15 1x5 }
      - { series: 'vast_matcher_lag_seconds', values: 0.2x20 }
      - { series: 'vast_matcher_delivery_delay_seconds_bucket{le="0.05"}', values: 0+900x20 }
      - { series: 'vast_matcher_delivery_delay_seconds_bucket{le="0.5"}', values: 0+1000x20 }
      - { series: 'vast_matcher_delivery_delay_seconds_bucket{le="+Inf"}', values: 0+1000x20 }
      - { series: 'vast_matcher_handoff_duration_seconds_bucket{le="2.5"}', values: 0+2x20 }
      - { series: 'vast_matcher_handoff_duration_seconds_bucket{le="5"}', values: 0+10x20 }
      - { series: 'vast_matcher_handoff_duration_seconds_bucket{le="+Inf"}', values: 0+10x20 }
      - { series: 'vast_matcher_entry_connected', values: 0x20 }
      - { series: 'vast_matcher_gaps_total', values: 0+9x20 }
      - { series: 'vast_net_kernel_drops_total', values: 0+600x20 }
      - { series: 'vast_log_dropped_lines_total', values: 0+50x20 }
    promql_expr_test:
      - expr: count by (alertname) (count_over_time(ALERTS{alertstate="firing"}[20m]))
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="VastNoActiveMatcher"}', value: 1 }
          - { labels: '{alertname="VastClusterFull"}', value: 1 }
          - { labels: '{alertname="VastServerDown"}', value: 1 }
          - { labels: '{alertname="VastNearCapacity"}', value: 1 }
          - { labels: '{alertname="VastMatcherLost"}', value: 1 }
          - { labels: '{alertname="VastMatcherLagging"}', value: 1 }
          - { labels: '{alertname="VastSlowDelivery"}', value: 1 }
          - { labels: '{alertname="VastSlowHandoffs"}', value: 1 }
          - { labels: '{alertname="VastMatcherWithoutEntry"}', value: 1 }
          - { labels: '{alertname="VastOverlaySplit"}', value: 1 }
          - { labels: '{alertname="VastGaps"}', value: 1 }
          - { labels: '{alertname="VastKernelDrops"}', value: 1 }
          - { labels: '{alertname="VastLogsDropped"}', value: 1 }
  - name: silence fires too
    interval: 1m
    input_series: []
    promql_expr_test:
      - expr: count by (alertname) (count_over_time(ALERTS{alertstate="firing"}[20m]))
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="VastNoEntryServer"}', value: 1 }
