#!/usr/bin/env bash
# Installs the committed tree from an sdist, from a wheel and from git, each into a new environment
# outside the checkout, and runs the demo there.
set -euo pipefail
python=${PYTHON:-python3}
checkout=$(git rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone --quiet "$checkout" source
"$python" -m venv builder
builder/bin/pip install --quiet build
builder/bin/python -m build --outdir dist source >build.log

try() {
  local start=$SECONDS
  "$python" -m venv "$1"
  "$1/bin/pip" install --quiet --no-cache-dir "$2"
  echo "$1: installed in $((SECONDS - start)) s"
  "$1/bin/fatrack" demo --runs 5 -o "$1-demo"
}
try wheel dist/*.whl
try sdist dist/*.tar.gz
try git "git+file://$checkout"
