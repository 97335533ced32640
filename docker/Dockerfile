# Build from the repository's root:  docker build -t freefront -f docker/Dockerfile .
ARG BASE=debian:trixie-slim
FROM ${BASE}

# The compiler stays: a model with a new formula is compiled when it is first run.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      ca-certificates gcc libc6-dev python3 python3-dev python3-venv \
      libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri \
 && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH
# Only the largest dependencies, in a layer that outlives edits. The rest come from pyproject.toml.
COPY constraints.txt /opt/src/
RUN python3 -m venv /opt/venv \
 && pip install --no-cache-dir --constraint /opt/src/constraints.txt \
      dolfinx-solver-real matplotlib pyvista scipy shapely

COPY . /opt/src
RUN pip install --no-cache-dir --constraint /opt/src/constraints.txt '/opt/src[solver]' \
 && FREEFRONT_CACHE=/opt/venv/share/freefront/forms python /opt/src/scripts/precompile.py \
 && rm -rf /opt/src \
 && useradd --uid 1000 --create-home freefront \
 && install -d -m 1777 /data /var/cache/freefront

# Any uid can run this image: what must be written goes to a folder that all may write.
ENV HOME=/var/cache/freefront \
    XDG_CACHE_HOME=/var/cache/freefront \
    XDG_CONFIG_HOME=/var/cache/freefront \
    VTK_DEFAULT_OPENGL_WINDOW=vtkEGLRenderWindow \
    OPENBLAS_NUM_THREADS=1
USER 1000
WORKDIR /data
CMD ["freefront", "--help"]
