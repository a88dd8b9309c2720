# One machine: an entry server, four matchers and two spares. docs/operations.md has the steps.
#
# The host's network spares each packet a trip through NAT, and keeps the admin ports on loopback.
x-server: &server
  image: vast
  network_mode: host
  user: ${KEYS_OWNER:?set KEYS_OWNER to the user id that owns cluster/keys}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  # Longer than `drain_timeout`.
  stop_grace_period: 30s
  volumes:
    - ./cluster/vast.toml:/etc/vast/vast.toml:ro
    - ./cluster/keys:/etc/vast/keys:ro
  environment:
    VAST_CONFIG: /etc/vast/vast.toml
    VAST_LOG_FORMAT: json
    VAST_ENTRY: 127.0.0.1:4433
    VAST_ENTRY_TIMEOUT: 0s
    VAST_ADVERTISE: ${PUBLIC_HOST:?set PUBLIC_HOST to the name or address that players dial}:0

services:
  entry:
    <<: *server
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: entry --listen 0.0.0.0:4433 --admin 127.0.0.1:4480 --bans-file /var/lib/vast/bans.json
    volumes:
      - ./cluster/vast.toml:/etc/vast/vast.toml:ro
      - ./cluster/keys:/etc/vast/keys:ro
      - ./cluster/state:/var/lib/vast
    healthcheck:
      test: [CMD, curl, -fsS, "http://127.0.0.1:4480/readyz"]
      interval: 10s

  matchers:
    <<: *server
    depends_on: [entry]
    command: matcher --count 4 --listen 0.0.0.0:4434 --admin 127.0.0.1:4481
    healthcheck:
      test: [CMD, curl, -fsS, "http://127.0.0.1:4481/readyz"]
      interval: 10s

  spares:
    <<: *server
    depends_on: [entry]
    command: matcher --spare --count 2 --listen 0.0.0.0:4438 --admin 127.0.0.1:4482
    healthcheck:
      test: [CMD, curl, -fsS, "http://127.0.0.1:4482/readyz"]
      interval: 10s

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v2.53.0
    network_mode: host
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./monitoring/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:11.1.0
    network_mode: host
    restart: unless-stopped
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
    volumes:
      - ./monitoring/grafana/datasource.yml:/etc/grafana/provisioning/datasources/vast.yml:ro
      - ./monitoring/grafana/provider.yml:/etc/grafana/provisioning/dashboards/vast.yml:ro
      - ./monitoring/grafana/vast.json:/etc/grafana/dashboards/vast.json:ro

volumes:
  prometheus:
