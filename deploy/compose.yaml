# A simulated instrument, the service, Prometheus and Grafana. Ports open on loopback only.
#   docker compose -f deploy/compose.yaml up --build
name: beamtrack

x-beamtrack: &beamtrack
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  cap_drop: [ALL]

services:
  simulator:
    <<: *beamtrack
    command: [simulate, --beam, him, --frames, "0", --rate, "100000", --bind, "tcp://0.0.0.0:5555"]
    healthcheck:
      disable: true
    volumes:
      - kernels:/var/cache/beamtrack

  service:
    <<: *beamtrack
    # A published port does not arrive on the container's loopback, so the check of host names
    # has to be asked for. Prometheus uses the name `service`.
    command: [
      serve, --input, "tcp://simulator:5555", --output, "tcp://0.0.0.0:5556",
      --http, "0.0.0.0:8080", --http-check-host, --http-host, service,
    ]
    depends_on: [simulator]
    stop_grace_period: 30s
    ports:
      - "127.0.0.1:8080:8080"
      - "127.0.0.1:5556:5556"
    volumes:
      - kernels:/var/cache/beamtrack
      - data:/data

  prometheus:
    image: prom/prometheus:v2.53.0
    # The dashboard looks back a week from the time that it shows, so this allows for four weeks.
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=35d
    restart: unless-stopped
    ports:
      - "127.0.0.1:9090:9090"
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    depends_on: [prometheus]
    environment:
      # Anyone on this machine may look; there is no account, so no default password either.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/beamtrack.json
    ports:
      - "127.0.0.1:3000:3000"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  kernels:
  data:
  prometheus:
