# Put job.toml in a folder that user 1000 can write to, then:
#   JOBS=/path/to/folder docker compose -f deploy/compose.yaml run map
name: cloudburn

x-common: &common
  image: cloudburn
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    # Each of these is passed on only if your shell sets it.
    AWS_ACCESS_KEY_ID:
    AWS_SECRET_ACCESS_KEY:
    AWS_SESSION_TOKEN:
    AWS_DEFAULT_REGION:
    AWS_REGION:
    AWS_ENDPOINT_URL:
    AWS_NO_SIGN_REQUEST:
    CLOUDBURN_IMAGERY_ACCESS_KEY_ID:
    CLOUDBURN_IMAGERY_SECRET_ACCESS_KEY:
    CLOUDBURN_IMAGERY_SESSION_TOKEN:
    CLOUDBURN_IMAGERY_REGION:
    CLOUDBURN_IMAGERY_ENDPOINT_URL:
    CLOUDBURN_IMAGERY_NO_SIGN_REQUEST:
    CLOUDBURN_HTTP_PATIENCE:
    CLOUDBURN_HTTP_CONNECTIONS:
    CLOUDBURN_WORKER_TIMEOUT:
  volumes:
    - ${JOBS:?set JOBS to the folder of job.toml}:/jobs

services:
  scheduler:
    <<: *common
    command: [dask, scheduler, --port, "8786"]

  worker:
    <<: *common
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --memory-limit, 3GiB]
    depends_on: [scheduler]
    deploy:
      replicas: 2

  map:
    <<: *common
    command: [cloudburn, map, /jobs/job.toml]
    depends_on: [worker]
    profiles: [job]
