# B: verifies and stores what it hears from the relay.
#
# With source.yaml and relay.yaml this makes the chain A-R-B on one host. Make the key first, beside this file:
#     pncd keygen pncd.key
# Relative paths start at this file's directory. `pncd check` on this file lists every setting.
role: sink
name: B
key_file: pncd.key

# To hear other hosts, listen on 0.0.0.0 or on a multicast group. An IPv6 address needs quotes: "[::]:7077".
listen: 127.0.0.1:7078

out: received

# A file of the same name is replaced atomically, unless this says skip or backup.
existing: replace

# Run a program after each transfer. The stored paths are added as arguments, and no shell is involved.
#on_complete: [/usr/local/bin/import-photos, --quiet]

# Serve Prometheus metrics on 127.0.0.1:9707.
#metrics: on

# Take part in runs of `pncd fieldtest`.
#allow_fieldtest: true
