#!/usr/bin/env bash
# The wheel, which is built from the source archive, must work away from the checkout with nothing compiled.
# PYTHONS="python3.12 python3.13" bash .ci/wheel.sh tries it under other versions of Python.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1
unset PYTHONDONTWRITEBYTECODE PYTHONPATH
pip=$PWD/.venv/bin/pip

make wheel
wheel=$(realpath dist/pncd-*-cp311-abi3-manylinux*.whl)

for python in ${PYTHONS:-python3}; do
    (
        cd "$(mktemp -d -p "$scratch")"
        "$python" -m venv --without-pip venv
        "$pip" --python venv/bin/python install --no-compile --only-binary :all: "$wheel"
        venv/bin/pncd --version
        venv/bin/pncd demo
        venv/bin/pncd setup --root root
        grep -qF "ExecStart=$PWD/venv/bin/pncd run " root/etc/systemd/system/pncd@.service
        venv/bin/pncd keygen root/etc/pncd/pncd.key
        for role in source relay sink; do
            venv/bin/pncd check root/etc/pncd/$role.yaml
        done
    )
done

# Nothing that pncd requires may need a compiler on a 64-bit ARM board either. Debian 12 has glibc 2.36.
.venv/bin/python packaging/requirements.py >"$scratch/required.txt"
"$pip" download --only-binary :all: --platform=manylinux{2014,_2_{17..36}}_aarch64 \
    --dest "$scratch/aarch64" --requirement "$scratch/required.txt"
