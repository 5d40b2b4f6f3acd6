"""Fuzz the datagram parsers, and the nodes behind them.

    pip install atheris
    python -m fuzz.datagram -max_total_time=600

No fuzzer gets past a tag. So an input's first byte says how to take the rest: as a raw datagram, as a
plaintext to parse, or as a script of changes to the real messages of a running transfer.
"""

import sys

import atheris

with atheris.instrument_imports(include=["pncd.protocol"]):
    from pncd.protocol import wire
    from pncd.protocol.session import Guard
    from pncd.protocol.status import Drops
    from tests.protocol import mutations


def check(data):
    way, rest = data[:1], data[1:]
    if way == b"\0" and rest:
        guard = Guard(None, Drops())
        guard.restore(rest)
        assert guard.open(memoryview(rest), len(rest), 0) == (1, None)
    elif way == b"\1":
        message = wire.decode(rest)
        assert message is None or wire.decode(wire.encode(message)) == message
    elif len(rest) >= 8:
        mutations.run(rest)


if __name__ == "__main__":
    atheris.Setup([*sys.argv, "-max_len=400", "-len_control=0", "-timeout=30"], check)
    atheris.Fuzz()
