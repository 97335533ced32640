#!/usr/bin/env bash
# Make .venv and install freefront into it, with the development tools.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
  printf 'setup: %s\n' "$@" >&2
  exit 1
}

is_new_enough() {
  "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

find_python() {
  # A pyenv shim fails unless its version is selected, so look at the real interpreters too.
  local candidate
  for candidate in python3.12 python3.13 python3 python3.14 \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python \
    "$(uv python find '>=3.12' 2>/dev/null || true)"; do
    if is_new_enough "$candidate"; then
      echo "$candidate"
      return
    fi
  done
  return 1
}

[ "$(uname -sm)" = "Linux x86_64" ] || fail \
  "DOLFINx comes as a wheel only for Linux on x86-64." \
  "Here, use conda with environment.yml, or Docker: see docs/install.md."

compiler=${CC:-cc}
command -v "${compiler%% *}" >/dev/null || fail \
  "No C compiler ($compiler) was found, and DOLFINx compiles the equations with one." \
  "On Debian or Ubuntu: sudo apt install gcc. On Fedora: sudo dnf install gcc."

if ! is_new_enough .venv/bin/python || [ ! -x .venv/bin/pip ]; then
  python=${PYTHON:-$(find_python || true)}
  is_new_enough "$python" || fail \
    "Python 3.12 or later was not found." \
    "Install it (sudo apt install python3.12-venv python3.12-dev, or pyenv install 3.12)," \
    "or name it: make setup PYTHON=/path/to/python3.12"
  "$python" -m venv --clear .venv || fail \
    "$python cannot make a virtual environment. On Debian or Ubuntu: sudo apt install python3-venv."
fi

[ -f "$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
  fail "Python's C headers are missing. On Debian or Ubuntu: sudo apt install python3-dev."

echo "Installing into .venv. The first time takes a minute or two."
.venv/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[solver,dev]'
