# Build from the repository's root:  docker build -t freefront -f docker/Dockerfile .
ARG BASE=debian:trixie-slim
FROM ${BASE}

# The compiler stays: a model with a new formula is compiled when it is first run.
# Debian's Python only fetches conda-forge's packages, which include the Python that is used.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      ca-certificates gcc libc6-dev python3 python3-venv \
      libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri \
 && rm -rf /var/lib/apt/lists/*

# Behind a proxy with its own authority, name a mounted file of certificates.
ARG SSL_CERT_FILE
ARG VENV=/opt/venv STACK=conda-forge PIP_NO_CACHE_DIR=1 XDG_CACHE_HOME=/tmp/downloads
# Only the largest dependencies, in a layer that outlives edits. The rest come from pyproject.toml.
COPY constraints.txt environment.yml /opt/src/
COPY scripts/setup.sh scripts/install_dolfinx.py /opt/src/scripts/
RUN /opt/src/scripts/setup.sh matplotlib pyvista scipy shapely && rm -rf /tmp/downloads

ENV PATH=/opt/venv/bin:$PATH
COPY . /opt/src
RUN /opt/src/scripts/setup.sh . \
 && FREEFRONT_CACHE=/opt/venv/share/freefront/forms python /opt/src/scripts/precompile.py \
 && rm -rf /opt/src /tmp/downloads \
 && useradd --uid 1000 --create-home freefront \
 && install -d -m 1777 /data /var/cache/freefront

# Any uid can run this image: what must be written goes to a folder that all may write.
ENV HOME=/var/cache/freefront \
    XDG_CACHE_HOME=/var/cache/freefront \
    XDG_CONFIG_HOME=/var/cache/freefront \
    VTK_DEFAULT_OPENGL_WINDOW=vtkEGLRenderWindow \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
USER 1000
WORKDIR /data
CMD ["freefront", "--help"]
