"""Datagrams of format version 1, recorded under the fixtures' key. They are never recorded again."""

from pathlib import Path

FIXTURES = Path(__file__).parents[1] / "fixtures/v1"
ONE_WAY_CONTENT = b"".join(b"line %d\n" % number for number in range(700))


def read_tape(name):
    """A tape is datagrams, each after its length in two bytes."""
    data, tape = (FIXTURES / name).read_bytes(), []
    while data:
        end = 2 + int.from_bytes(data[:2])
        tape.append(data[2:end])
        data = data[end:]
    return tape
