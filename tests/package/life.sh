#!/usr/bin/env bash
# The life of the package on a new host. .ci/deb.sh runs this inside its throw-away root.
set -euo pipefail
test -f /earlier.deb
set -x

# systemd does not run here. A stand-in records what it would have been asked.
mkdir -p /run/systemd/system
printf '#!/bin/sh\necho "$*" >>/asked\n' >/usr/bin/systemctl
chmod +x /usr/bin/systemctl
: >/asked

# Installing starts nothing, adds no key, and keeps the settings of an installation by pip.
mkdir /etc/pncd
echo '# mine' >/etc/pncd/relay.yaml
test -z "$(command -v cc gcc pip)"
dpkg --install /earlier.deb
test ! -s /asked
test "$(cd /etc/pncd && echo *)" = 'relay.yaml sink.yaml source.yaml'
test "$(cat /etc/pncd/relay.yaml)" = '# mine'
test -s /usr/share/doc/pncd/examples/relay.yaml
grep -qx 'ExecStart=/usr/bin/pncd run /etc/pncd/%i.yaml' /lib/systemd/system/pncd@.service
pncd --version | grep 'AES-256-GCM by OpenSSL'
for command in $(pncd --help | sed -n '/^Commands:/,$s/^  \([a-z]\+\) .*/\1/p'); do
    pncd "$command" --help >/dev/null
    test -s "/usr/share/man/man1/pncd-$command.1.gz"
done
test -n "$command"
bash -ec '. /usr/share/bash-completion/completions/pncd
    COMP_WORDS=(pncd rece) COMP_CWORD=1; _pncd_completion pncd; test "${COMPREPLY[*]}" = receive'
pncd setup >/dev/null
test ! -e /etc/systemd/system/pncd@.service # which would hide the package's unit

# Sends a file to a sink that runs as the unit would run it: as the user pncd, with a copy of root's key.
transfer() {
    install -d -o pncd -g pncd /var/lib/pncd/sink /run/credentials
    install -o pncd -m 400 /etc/pncd/pncd.key /run/credentials/
    CREDENTIALS_DIRECTORY=/run/credentials STATE_DIRECTORY=/var/lib/pncd/sink \
        setpriv --reuid pncd --regid pncd --clear-groups pncd run /etc/pncd/sink.yaml &
    head -c 1000000 /dev/urandom >"/tmp/$1"
    pncd send "/tmp/$1" --to 127.0.0.1:7078 --key-file /etc/pncd/pncd.key --timeout 60
    kill $!
    wait $!
    cmp "/tmp/$1" "/var/lib/pncd/sink/received/$1"
}
pncd keygen /etc/pncd/pncd.key
sed -i 's|^key_file: .*|key_file: /etc/pncd/pncd.key|' /etc/pncd/sink.yaml
test -z "$(pncd check /etc/pncd/sink.yaml 2>&1 >/dev/null || echo failed)"
transfer first
sha256sum /etc/pncd/*.yaml >/settings.sums
sha256sum /etc/pncd/pncd.key /var/lib/pncd/sink/received/first >/data.sums

# An upgrade keeps all that, asks nothing though an edited file has a new example, and restarts only what runs.
dpkg --install /current.deb </dev/null
sha256sum --check /settings.sums /data.sums
test ! -e /usr/lib/pncd/retired
test "$(xargs </asked)" = 'daemon-reload try-restart pncd@*.service'
transfer second

# So does a removal, which leaves nothing of the program.
: >/asked
dpkg --remove pncd
sha256sum --check /settings.sums /data.sums
test ! -e /usr/lib/pncd
test ! -e /usr/bin/pncd
test "$(xargs </asked)" = 'stop pncd@*.service daemon-reload'

# A purge takes the settings, and still not the key or the data.
dpkg --purge pncd
test ! -e /etc/pncd/sink.yaml
sha256sum --check /data.sums
