# The relay scenario of "Perpetual Codes for Network Coding": g=512, w=48, 30% loss, mu=12 and delta up to 24.
#
# Start a relay and a sink with --allow-fieldtest, and on a desk also with --add-loss 30%. Then, at the source:
#     pncd fieldtest paper-plan.yaml
# docs/field-tests.md walks through it. Relative paths start at this file's directory.

# The relay. --to and --key-file take the place of these two.
to: 127.0.0.1:7077
key_file: pncd.key
name: A

# A node drops what arrives at it, so this is the loss of the feedback. Remove it on real links.
add_loss: 30%

size: 5MB
repeats: 3

# For the source and the relay each, unless a node's own rate or max_rate is lower.
rate: 20mbit

generation_size: 512
width: 48
field: 2
mode: random
mu: 12

# Every combination is run. Plain forwarding is the baseline; it and reencode have no use for mu and delta.
sweep:
  recode: [hybrid, passive, active, reencode, forward]
  delta: [12, 24]
