# R: recodes what it hears from the source, and passes it on to the sink.
#
# With source.yaml and sink.yaml this makes the chain A-R-B on one host. Make the key first, beside this file:
#     pncd keygen pncd.key
# Relative paths start at this file's directory. `pncd check` on this file lists every setting.
role: relay
name: R
key_file: pncd.key

# To hear other hosts, listen on 0.0.0.0 or on a multicast group. An IPv6 address needs quotes: "[::]:7077".
listen: 127.0.0.1:7077

# The sink, or the next relay.
to: 127.0.0.1:7078

# hybrid combines passive and active recoding, and re-encodes at full rank.
recode: hybrid

# auto finds the link's capacity. A fixed rate is written like 50mbit.
rate: auto

# Keep a copy too. The relay then counts as one of the source's receivers.
#out: received

# Take part in runs of `pncd fieldtest`.
#allow_fieldtest: true
