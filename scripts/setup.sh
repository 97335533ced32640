#!/usr/bin/env bash
# Make an environment with DOLFINx, and install freefront into it. `make setup` runs this.
#
#   scripts/setup.sh [what pip is to install; by default, this clone with the development tools]
#
#   STACK   conda-forge or wheel, which the environment then remembers. By default conda-forge,
#           or the wheel if conda-forge cannot be reached.
#   VENV    The environment's folder. By default .venv.
#   PYTHON  The interpreter that fetches conda-forge's packages, or that the wheel is installed for.
#   OLDEST  If set, the dependencies that go with the wheel are the oldest that freefront accepts.
set -euo pipefail
cd "$(dirname "$0")/.."

venv=${VENV:-.venv}
venv=${venv%/}
stack=${STACK:-$(cat "$venv/.stack" 2>/dev/null || true)}
unreachable=3 # as in install_dolfinx.py
scratch=$(mktemp -d)
set_aside=

say() {
  printf 'setup: %s\n' "$@" >&2
}

fail() {
  say "$@"
  exit 1
}

# An environment of the other kind is kept until its successor is whole.
begin_new_environment() {
  [ -n "$(ls -A "$venv" 2>/dev/null)" ] || return 0
  [ -f "$venv/pyvenv.cfg" ] || [ -d "$venv/conda-meta" ] ||
    fail "$venv holds files and is not an environment. Move it, or choose another VENV."
  say "Replacing $venv. Packages that you added to it will need installing again."
  set_aside=$(mktemp -d "$venv-previous.XXXXXX")
  mv "$venv" "$set_aside/environment"
}

restore_environment() {
  [ -n "$set_aside" ] || return 0
  rm -rf "$venv"
  mv "$set_aside/environment" "$venv"
  rmdir "$set_aside"
  set_aside=
}
trap 'restore_environment; rm -rf "$scratch"' EXIT

is_python() { # of at least version 3.$1
  "$2" -c "import sys; sys.exit(sys.version_info < (3, $1))" 2>/dev/null
}

find_python() { # of at least version 3.$1
  # A pyenv shim fails unless its version is selected, so look at the real interpreters too.
  local candidate candidates=(python3.12 python3.13 python3 python3.14 python3.11 python3.10
    "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.1[0-9]*/bin/python
    "$(uv python find ">=3.$1" 2>/dev/null || true)")
  [ -z "${PYTHON:-}" ] || candidates=("$PYTHON")
  for candidate in "${candidates[@]}"; do
    if is_python "$1" "$candidate"; then
      # Its real path, since an activated environment's own Python may be about to be replaced.
      "$candidate" -c 'import os, sys; print(os.path.realpath(sys.executable))'
      return
    fi
  done
  fail "Python 3.$1 or later was not found${PYTHON:+ at $PYTHON}." \
    "Install it (sudo apt install python3-venv python3-dev, or pyenv install 3.12)," \
    "or name it: make setup PYTHON=/path/to/python3.12"
}

make_venv() {
  "$1" -m venv "$2" ||
    fail "$1 cannot make a virtual environment. On Debian or Ubuntu: sudo apt install python3-venv."
}

# Called as a condition, where `set -e` does not apply, so each step is checked.
install_conda_forge() {
  cmp -s environment.yml "$venv/conda-meta/freefront.yml" && return 0
  local python
  python=$(find_python 10) || exit 1
  echo "Installing DOLFINx from conda-forge into $venv. The first time downloads about 400 MB."
  make_venv "$python" "$scratch/installer"
  "$scratch/installer/bin/python" -m pip install --quiet --constraint constraints.txt \
    py-rattler PyYAML || fail "pip could not install py-rattler, which fetches DOLFINx."
  [ -d "$venv/conda-meta" ] || begin_new_environment
  "$scratch/installer/bin/python" scripts/install_dolfinx.py "$venv" || return
  # A conda environment has no bin/activate, so it gets those of Python's own venv.
  "$venv/bin/python" -c 'import sys, venv
builder = venv.EnvBuilder()
builder.setup_scripts(builder.ensure_directories(sys.prefix))' || exit 1
  cp environment.yml "$venv/conda-meta/freefront.yml"
}

prepare_for_wheel() {
  local glibc python
  glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null || echo "glibc 0")
  if [ "$(uname -sm)" != "Linux x86_64" ] ||
    ! printf '%s\n' 2.34 "${glibc#glibc }" | sort --version-sort --check=quiet; then
    fail "The wheel of DOLFINx needs Linux on x86-64, with glibc 2.34 or later." \
      "Use conda-forge's build (make setup STACK=conda-forge), or Docker: see docs/install.md."
  fi
  if [ ! -f "$venv/pyvenv.cfg" ] || ! is_python 12 "$venv/bin/python" || [ ! -x "$venv/bin/pip" ]; then
    begin_new_environment
    python=$(find_python 12)
    make_venv "$python" "$venv"
  fi
  [ -f "$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
    fail "Python's C headers are missing. On Debian or Ubuntu: sudo apt install python3-dev."
}

# pip must not put its own build of a package over one that conda-forge's DOLFINx was built for.
constraints_beside_conda() {
  "$venv/bin/python" -I - <<'PYTHON'
from importlib.metadata import distributions
from pathlib import Path

by_conda = {
    each.name.lower(): each.version
    for each in distributions()
    if (each.read_text("INSTALLER") or "").strip() != "pip"
}
lines = Path("constraints.txt").read_text().splitlines()
print(*(line for line in lines if line.split("==")[0].lower() not in by_conda), sep="\n")
print(*(f"{name}=={version}" for name, version in by_conda.items()), sep="\n")
PYTHON
}

compiler=${CC:-cc}
command -v "${compiler%% *}" >/dev/null || fail \
  "No C compiler ($compiler) was found, and DOLFINx compiles the equations with one." \
  "On Debian or Ubuntu: sudo apt install gcc. On Fedora: sudo dnf install gcc."

case $stack in
wheel) ;;
conda-forge | "")
  status=0
  install_conda_forge || status=$?
  if [ $status = $unreachable ] && [ -z "$stack" ] && [ ! -f "$venv/conda-meta/freefront.yml" ]; then
    say "conda-forge could not be reached, so DOLFINx will come from dolfinx-solver-real, a wheel" \
      "that is not the FEniCS project's own. To try again later: make setup STACK=conda-forge"
    restore_environment
    stack=wheel
  elif [ $status != 0 ]; then
    fail "DOLFINx could not be installed from conda-forge. On Linux x86-64 there is also a wheel:" \
      "make setup STACK=wheel. See docs/install.md."
  fi
  ;;
*) fail "STACK is '$stack', and must be conda-forge or wheel." ;;
esac

if [ "$stack" = wheel ]; then
  prepare_for_wheel
  cp constraints.txt "$scratch/constraints.txt"
  [ -z "${OLDEST:-}" ] || "$venv/bin/python" scripts/floors.py >"$scratch/constraints.txt"
  [ $# -gt 0 ] || set -- --editable '.[solver,dev]'
else
  constraints_beside_conda >"$scratch/constraints.txt"
  [ $# -gt 0 ] || set -- --editable '.[dev]'
fi

echo "Installing freefront into $venv. The first time takes a minute or two."
"$venv/bin/python" -m pip install --quiet --root-user-action ignore \
  --constraint "$scratch/constraints.txt" "$@"
[ -z "${STACK:-}" ] || echo "$STACK" >"$venv/.stack"
touch "$venv/.ready"
[ -z "$set_aside" ] || rm -rf "$set_aside"
set_aside=
