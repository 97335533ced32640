#!/usr/bin/env bash
# Check types and import layers. Neither tool follows setuptools' package-dir, so both read a copy
# laid out as it is installed.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
bin=$(cd "${VENV:-.venv}/bin" && pwd)
staged=$(mktemp -d)
trap 'rm -rf "$staged"' EXIT

cp -r freefront scripts "$staged"
cp -r examples fem meshes phaseplane "$staged/freefront"
cd "$staged"
"$bin/mypy" --config-file "$root/pyproject.toml" --cache-dir "$root/.mypy_cache" \
  freefront scripts/*.py
"$bin/lint-imports" "$root/pyproject.toml" --no-cache --no-logo
