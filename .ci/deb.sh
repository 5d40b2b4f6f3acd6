#!/usr/bin/env bash
# Builds the Debian package and runs lintian on it. Then installs, uses, upgrades and removes it in a throw-away Debian
# root that has no network and no compiler. Needs root, lintian and mmdebstrap.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'wait; rm -rf --one-file-system "$scratch"' EXIT
root=$scratch/root

# shellcheck disable=SC1091
mmdebstrap --quiet --variant=essential --include=python3,systemd-standalone-sysusers \
    --dpkgopt=force-unsafe-io "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$root" &
making_root=$!
DPKG_DEB_COMPRESSOR_LEVEL=0 make deb
package=$(realpath dist/pncd_*.deb)
lintian --allow-root --fail-on error,warning "$package" &
linting=$!
wait $making_root

# An earlier version, which has other example settings and a module that this one lacks.
dpkg-deb --raw-extract "$package" "$scratch/earlier"
sed -i 's/^Version: .*/&~earlier/' "$scratch/earlier/DEBIAN/control"
echo '# earlier' >>"$scratch/earlier/usr/share/pncd/examples/sink.yaml"
mkdir "$scratch/earlier/usr/lib/pncd/retired"
touch "$scratch/earlier/usr/lib/pncd/retired/__init__.py"
dpkg-deb -Znone --build "$scratch/earlier" "$root/earlier.deb"

cp "$package" "$root/current.deb"
cp tests/package/life.sh "$root/"
# The namespaces end with the script, and so do its mounts and any daemon that it leaves running.
# shellcheck disable=SC2016
unshare --mount --net --pid --fork --kill-child sh -ec '
    ip link set lo up
    mount -t proc proc "$1/proc"
    exec env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin chroot "$1" bash /life.sh' sh "$root"
wait $linting
