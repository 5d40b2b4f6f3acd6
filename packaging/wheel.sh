#!/usr/bin/env bash
# Builds the source archive, and from it the manylinux abi3 wheel, into dist/. `make wheel` puts the tools on PATH.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Some builds of Python would link their own directory into the wheel as a search path.
LDSHARED="${CC:-cc} -shared" python -m build --outdir "$scratch" .
mkdir -p dist
rm -f dist/pncd-*.whl dist/pncd-*.tar.gz
mv "$scratch"/pncd-*.tar.gz dist/
auditwheel repair --wheel-dir dist "$scratch"/pncd-*.whl
auditwheel show dist/pncd-*.whl
