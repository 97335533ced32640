# From the folder that holds your cases:
#   docker compose -f path/to/docker/compose.yaml run --rm --user "$(id -u):$(id -g)" \
#     freefront freefront run invading.toml
services:
  freefront:
    image: freefront
    build:
      context: ..
      dockerfile: docker/Dockerfile
    platform: linux/amd64
    init: true
    shm_size: 1gb # MPI ranks talk through shared memory
    volumes:
      - ${PWD}:/data
