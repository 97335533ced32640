#!/usr/bin/env bash
# Build the image from docker/Dockerfile, and use it as a user would, under an unknown uid.
# Uses Docker if an engine answers. Otherwise it needs root, buildah and debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."
user=4321:4321
data=$(mktemp -d)
chmod 777 "$data"

if docker info >/dev/null 2>&1; then
  docker build -t freefront -f docker/Dockerfile .
  inside() { docker run --rm --init --shm-size 1g --user $user -v "$data:/data" freefront "$@"; }
else
  export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
  base=localhost/freefront-base
  if ! buildah inspect --type image $base >/dev/null 2>&1; then
    container=$(buildah from scratch)
    debootstrap --variant=minbase trixie "$(buildah mount "$container")"
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
    buildah commit --rm "$container" $base
  fi
  # The installers must trust what this machine trusts, which matters behind a proxy.
  trust=$(mktemp -d)
  cp /etc/ssl/certs/ca-certificates.crt "$trust"
  printf '[global]\ncert = /etc/xdg/pip/ca-certificates.crt\n' >"$trust/pip.conf"
  buildah bud --build-arg BASE=$base --build-arg SSL_CERT_FILE=/etc/xdg/pip/ca-certificates.crt \
    -v "$trust:/etc/xdg/pip:ro" -t freefront -f docker/Dockerfile .
  container=$(buildah from localhost/freefront)
  trap 'buildah rm "$container" >/dev/null; rm -r "$trust"' EXIT
  inside() { buildah run --user $user -v "$data:/data" "$container" -- "$@"; }
fi

inside sh -c 'ls /opt/venv/conda-meta/fenics-dolfinx-*' # FEniCS's own build, and not the wheel
inside freefront doctor
inside freefront init invading
inside freefront run invading.toml
inside freefront init colony
inside mpiexec -n 2 freefront run colony.toml --set time.end=2
inside freefront run colony.toml --out ball --set domain.shape=ball --set domain.front=2 --set time.end=1
inside freefront init merging
inside freefront run merging.toml --set time.end=1
inside freefront init fitting
inside freefront fit fitting.toml

for file in invading-results/run.png colony-results/{outline.csv,fields.png} \
  ball/fields.png merging-results/geometry.csv fitting-fit/fit.png; do
  [ "$(stat -c %u:%g "$data/$file")" = $user ] || { echo "$file is not the caller's" >&2; exit 1; }
done
echo "The image works. Its pictures are in $data"
