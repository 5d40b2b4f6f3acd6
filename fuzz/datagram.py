"""Fuzz the datagram parsers, or the nodes behind them.

    pip install atheris
    python -m fuzz.datagram parsers -max_total_time=600
    python -m fuzz.datagram nodes -max_total_time=600
    python -m fuzz.datagram room -max_total_time=600

No fuzzer gets past a tag. So `parsers` takes each input as a raw datagram and as a plaintext, starting from
real messages. `nodes` takes it as a script of changes to the authentic messages of a running transfer, and `room`
to those among sharing sinks.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["pncd.protocol"]):
    from pncd.protocol import wire
    from pncd.protocol.crypto.sessions import Opener
    from pncd.protocol.status import Drops
    from pncd.service.keys import load_key
    from tests.protocol import mutations
    from tests.protocol.recordings import FIXTURES, read_tape


def parsers(data):
    opener = Opener(None, Drops())
    opener.restore(data)
    assert not data or opener.open(memoryview(data), len(data), 0) == (1, None)
    message = wire.decode(data)
    assert message is None or wire.decode(wire.encode(message)) == message


def write_seeds(directory):
    opener = Opener(load_key(str(FIXTURES / "pncd.key")), Drops())
    for number, datagram in enumerate(read_tape("two-way.tape") + read_tape("one-way.tape") + read_tape("room.tape")):
        Path(directory, f"sealed{number}").write_bytes(datagram)
        Path(directory, f"plain{number}").write_bytes(opener.open(memoryview(datagram), len(datagram), 0)[1][1].plain)


if __name__ == "__main__":
    targets = {"parsers": parsers, "nodes": mutations.run, "room": partial(mutations.run, scene=mutations.room)}
    target = targets.get(sys.argv[1] if sys.argv[1:] else "")
    if target is None:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as corpus:
        if target is parsers:
            write_seeds(corpus)
        atheris.Setup([sys.argv[0], corpus, "-max_len=400", "-len_control=0", "-timeout=30", *sys.argv[2:]], target)
        atheris.Fuzz()
