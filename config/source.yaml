# A: sends whatever appears in its outbox to the relay.
#
# With relay.yaml and sink.yaml this makes the chain A-R-B on one host. Make the key first, beside this file:
#     pncd keygen pncd.key
# Relative paths start at this file's directory. `pncd check` on this file lists every setting.
role: source
name: A
key_file: pncd.key

# The relay. This may be a multicast group, or a list of addresses.
to: 127.0.0.1:7077

# A file or a directory is sent once it is completely written.
outbox: outbox

# What was confirmed stays in the outbox, unless this says delete.
after_send: keep

# How many sinks must confirm each transfer, behind relays too.
receivers: 1

# auto finds the link's capacity. A fixed rate is written like 50mbit.
rate: auto
