# echo "TWINRUN_TOKEN=$(openssl rand -hex 24)" | tee .env
# docker compose up --build --scale worker=4
x-twinrun: &twinrun
  build: .
  init: true
  # Workers exit with code 0 when their scheduler goes.
  restart: unless-stopped

x-check: &check
  interval: 15s
  timeout: 5s
  start_period: 30s

services:
  api:
    <<: *twinrun
    command: twinrun serve --host 0.0.0.0 --port 8000 --data-dir /data --scheduler tcp://scheduler:8786
    environment:
      TWINRUN_TOKEN: ${TWINRUN_TOKEN:?set TWINRUN_TOKEN to a long random string}
    ports: ["127.0.0.1:8000:8000"]
    volumes: [results:/data]
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]

  scheduler:
    <<: *twinrun
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:8787
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health')"]

  worker:
    <<: *twinrun
    # Dask's default limit is one core's share of the memory, which an ordinary block can exceed.
    command: >-
      dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit 0
      --no-dashboard --dashboard-address 127.0.0.1:8788
    volumes: [results:/data]
    depends_on:
      scheduler: {condition: service_healthy}
    deploy: {replicas: 2}
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8788/health')"]

volumes:
  results:
