# The distributed mode on one machine. docs/deployment.md says how to start it.

x-sunherd: &sunherd
  image: sunherd:local
  pull_policy: never
  env_file:
    - path: settings.env
      required: false
  environment:
    SUNHERD_DATABASE_URL: postgresql://sunherd:${POSTGRES_PASSWORD:?set it in docker/.env}@postgres:5432/sunherd
    SUNHERD_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in docker/.env}@redis:6379/0
  init: true
  read_only: true
  tmpfs: ["/tmp"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 90s
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

x-background: &background
  <<: *sunherd
  healthcheck: &probe
    test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9100/readyz', timeout=8)"]
    interval: 30s
    timeout: 10s
    start_period: 2m

services:
  postgres:
    image: postgres:16-bookworm
    command: [postgres, -c, max_connections=200]
    environment:
      POSTGRES_USER: sunherd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    shm_size: 256mb
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, sunherd]
      interval: 5s
      retries: 20

  redis:
    image: redis:7.2-bookworm
    command: [redis-server, --save, "", --maxmemory-policy, noeviction, --requirepass, "${REDIS_PASSWORD:?set it in docker/.env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in docker/.env}
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      retries: 20

  migrate:
    <<: *sunherd
    build: {context: .., dockerfile: docker/Dockerfile}
    command: [db, upgrade]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  api:
    <<: *sunherd
    command: [api, --host, 0.0.0.0, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/readyz', timeout=8)"]

  ingestion:
    <<: *background
    command: [worker, ingestion, --processes, "2", --metrics-host, 0.0.0.0, --metrics-port, "9100"]

  forecast:
    <<: *background
    command: [worker, forecast, --processes, "2", --metrics-host, 0.0.0.0, --metrics-port, "9100"]

  optimiser:
    <<: *background
    command: [worker, optimiser, --processes, "2", --metrics-host, 0.0.0.0, --metrics-port, "9100"]

  dispatch:
    <<: *background
    command: [worker, dispatch, --processes, "2", --metrics-host, 0.0.0.0, --metrics-port, "9100"]

  vpp:
    <<: *background
    command: [worker, vpp, --processes, "2", --metrics-host, 0.0.0.0, --metrics-port, "9100"]

  training:
    <<: *background
    command: [worker, training, --processes, "2", --metrics-host, 0.0.0.0, --metrics-port, "9100"]

  beat:
    <<: *background
    command: [beat, --metrics-host, 0.0.0.0, --metrics-port, "9100"]

  prometheus:
    image: prom/prometheus:v2.53.0
    volumes:
      - ../infra/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.2.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in docker/.env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sunherd.json
    volumes:
      - ../infra/grafana/provisioning:/etc/grafana/provisioning:ro
      - ../infra/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped
    depends_on:
      prometheus: {condition: service_started}

volumes:
  postgres:
  prometheus:
  grafana:
