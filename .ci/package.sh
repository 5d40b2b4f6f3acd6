#!/usr/bin/env bash
# An sdist, the abi3 wheel built from it, and an install from git must each work outside the checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1
unset PYTHONDONTWRITEBYTECODE PYTHONPATH

make --silent -C "$checkout" install
pip=$checkout/.venv/bin/pip

# Installs a requirement in an environment of its own, and uses it as a new user would.
try() {
    local name=$1 requirement=$2
    python3 -m venv --without-pip "$name"
    "$pip" --python "$name/bin/python" install --no-compile "$requirement"
    "$name/bin/pncd" --version
    "$name/bin/pncd" demo
    "$name/bin/pncd" setup --root "$name/root"
    grep -qF "ExecStart=$scratch/$name/bin/pncd run " "$name/root/etc/systemd/system/pncd@.service"
    "$name/bin/pncd" keygen "$name/root/etc/pncd/pncd.key"
    for role in source relay sink; do
        "$name/bin/pncd" check "$name/root/etc/pncd/$role.yaml"
    done
}

# Waits for a job, and shows its log only if it failed.
report() {
    if wait "$2"; then
        echo "package: $1 works"
    else
        cat "$1.log"
        echo "package: $1 FAILED"
        failed=1
    fi
}

make_sdist() {
    git -c advice.detachedHead=false clone --quiet "$checkout" source
    "$pip" install --no-compile --target tools build
    PYTHONPATH=tools "$checkout/.venv/bin/python" -m build --sdist --outdir dist source
    rm -rf source
}

failed=0
try git "git+file://$checkout" >git.log 2>&1 &
from_git=$!
make_sdist >build.log 2>&1 &
report build $!
try sdist dist/pncd-*.tar.gz >sdist.log 2>&1 &
from_sdist=$!
{
    "$pip" wheel --no-deps --wheel-dir dist dist/pncd-*.tar.gz
    try wheel dist/pncd-*-cp311-abi3-*.whl
} >wheel.log 2>&1 &
report wheel $!
report sdist $from_sdist
report git $from_git
exit $failed
