# A machine in a classroom: it receives on the default group, and serves the others there.
#
# Every machine runs this file, and the teacher runs `pncd send FOLDER --key-file pncd.key`. Those who hear the teacher
# badly, or come late, are served by their neighbours. Make the key first, beside this file:
#     pncd keygen pncd.key
role: sink
key_file: pncd.key
out: received

share: true

# How long a transfer is still served after its source was last in reach, over restarts too.
share_for: 1h

# A ceiling on what this machine sends to its neighbours.
#max_rate: 10mbit

# Take only what the teacher has signed. Anybody with the key may then pass a transfer on, but cannot make one.
#trust: teacher.pub
