"""Waiting on UdpSockets."""

import select

PATIENCE = 10.0  # seconds; only a failing test waits this long


def collect(sock, count):
    """The next `count` datagrams, or more if they came together, as (bytes, remote)."""
    got = []
    while len(got) < count:
        assert select.select([sock], [], [], PATIENCE)[0], f"{len(got)} of {count} datagrams came"
        for data, size, remote, _ in sock.receive():
            got += [(bytes(data[at : at + size]), remote) for at in range(0, len(data) or 1, size or 1)]
    return got


def texts(sock, count):
    return [text for text, _ in collect(sock, count)]


def say(sock, text, remote=None):
    assert sock.send(text, len(text), remote or sock.remote) == 1
    assert sock.trouble is None
