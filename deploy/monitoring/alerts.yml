# For one cluster, scraped as the job `vast`.
groups:
  - name: vast
    rules:
      - alert: VastNoEntryServer
        expr: absent(vast_cluster_clients)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No entry server is up. Play goes on, but nobody can join or resume."
      - alert: VastNoActiveMatcher
        expr: max(vast_cluster_matchers{state="active"}) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No matcher is active. Start one, or see why those running cannot join."
      - alert: VastClusterFull
        expr: sum(rate(vast_entry_logins_total{outcome="full"}[5m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "Players are being turned away. Add matchers, or raise max_clients if they are not busy."
      - alert: VastServerDown
        expr: up{job="vast"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
      - alert: VastNearCapacity
        expr: max(vast_cluster_clients) > 0.8 * max(vast_cluster_capacity_clients)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The cluster is over 80% full. Add matchers or spares."
      - alert: VastMatcherLost
        expr: max(increase(vast_entry_lost_matchers_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A matcher crashed or was cut off. The entry server's log names it."
      - alert: VastMatcherLagging
        expr: vast_matcher_lag_seconds > 0.05
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Input waits over 50 ms on {{ $labels.instance }}. Lower busy_clients, or add matchers."
      - alert: VastSlowDelivery
        expr: histogram_quantile(0.99, rate(vast_matcher_delivery_delay_seconds_bucket[2m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Messages wait over 100 ms on {{ $labels.instance }}. Add matchers, or lower flush_interval_max."
      - alert: VastSlowHandoffs
        expr: histogram_quantile(0.5, sum by (le) (rate(vast_matcher_handoff_duration_seconds_bucket[5m]))) > 2.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Most handoffs take over 2.5 s. Check the network to and between matchers, and their load."
      - alert: VastMatcherWithoutEntry
        expr: vast_matcher_entry_connected == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} reaches no entry server, so it gets no new clients."
      - alert: VastOverlaySplit
        expr: max(vast_cluster_missing_edges) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Some neighbours cannot meet. Check that matchers reach each other's advertised addresses."
      - alert: VastGaps
        expr: sum(rate(vast_matcher_gaps_total[2m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Clients keep losing reliable messages, to full queues or to failing links."
      - alert: VastKernelDrops
        expr: rate(vast_net_kernel_drops_total[2m]) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The socket of {{ $labels.instance }} overflows. Raise net.core.rmem_max, or add matchers."
      - alert: VastLogsDropped
        expr: increase(vast_log_dropped_lines_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} drops log lines. Check what reads its stderr, or log less."
