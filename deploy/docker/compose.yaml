# A scheduler and workers with mutual TLS. No port is published. See docs/clusters.md.
x-mcdist: &mcdist
  image: mcdist
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  # The owner of the certificates and of the data folder.
  user: "${MCDIST_USER:-1000:1000}"
  init: true

services:
  scheduler:
    <<: *mcdist
    command: [dask, scheduler, --protocol, tls, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    environment:
      DASK_CONFIG: /run/secrets/scheduler.yaml
    secrets: [scheduler.yaml]

  worker:
    <<: *mcdist
    command: [dask, worker, "tls://scheduler:8786", --nthreads, "1", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    environment:
      DASK_CONFIG: /run/secrets/worker.yaml
    secrets: [worker.yaml]
    depends_on: [scheduler]
    restart: unless-stopped

  client:
    <<: *mcdist
    profiles: [client]
    entrypoint: [mcdist]
    command: [--help]
    environment:
      DASK_CONFIG: /run/secrets/client.yaml
    secrets: [client.yaml]
    volumes: ["${MCDIST_DATA:-.}:/data"]

secrets:
  scheduler.yaml:
    file: ../../certificates/scheduler.yaml
  worker.yaml:
    file: ../../certificates/worker.yaml
  client.yaml:
    file: ../../certificates/client.yaml
