#!/usr/bin/env bash
# Builds dist/pncd_VERSION_ARCHITECTURE.deb for the Debian release and the processor of this machine.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

if ! dpkg-checkbuilddeps packaging/debian/control 2>/dev/null; then
    as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    needed=$(tr -d '\n' <packaging/debian/control | sed -E 's/.*Build-Depends:(.*)Rules-Requires-Root.*/\1/')
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get satisfy -y -qq --no-install-recommends \
        -o DPkg::Lock::Timeout=300 "build-essential, $needed"
fi

# Debian's tools write into the source tree and beside it, so they get a copy.
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/pncd"
tar -c --exclude='*.so' --exclude=__pycache__ \
    README.md config/*.yaml csrc docs packaging pncd pyproject.toml setup.py systemd | tar -x -C "$scratch/pncd"
mv "$scratch/pncd/packaging/debian" "$scratch/pncd"

version=$(sed -n 's/^__version__ = "\(.*\)"$/\1/p' pncd/__init__.py)
cat >"$scratch/pncd/debian/changelog" <<END
pncd ($version) stable; urgency=medium

  * pncd $version, with the Python packages that were current when it was built.

 -- $(sed -n 's/^Maintainer: //p' packaging/debian/control)  $(date -R)
END

(cd "$scratch/pncd" && dpkg-buildpackage --build=binary --no-sign --no-pre-clean)
mkdir -p dist
rm -f dist/pncd_*.deb
mv "$scratch"/pncd_*.deb dist/
ls dist/pncd_*.deb
