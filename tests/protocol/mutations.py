"""Injects messages that are authentic but wrong into a running transfer. The datagram fuzzer drives it too."""

import io

import msgspec

from pncd.coding import Packets
from pncd.protocol import wire
from pncd.protocol.crypto.aead import sealed
from pncd.protocol.crypto.sessions import Opener
from pncd.protocol.options import Recoding, SendOptions, Trial
from pncd.protocol.status import Drops
from pncd.protocol.transfer.testdata import TestData
from tests.protocol.nets import KEY, Net
from tests.protocol.room.segment import Segment

DATA = bytes(range(256)) * 4
CODE = {"generation_size": 8, "symbol_size": 48}
VALUES = [
    *(None, True, False, -1, 0, 1, 2, 3, 7, 255, 256, 4095, 4096, 65_000, 1 << 21, 3_600_000_000, 1 << 40, 1 << 62),
    *(0.0, 0.5, 0.95, 1e-12, 1e15, float("nan"), float("inf"), "forward", "passive", ""),
    *(b"", bytes(4), bytes(8), bytes(16), bytes(32), b"\xff" * 64),
    *([], [0, 1 << 21] * 64, [0.2, 0.001, 1e6], [None, None]),
]


def places(tree):
    for position, value in enumerate(tree):
        yield tree, position
        if isinstance(value, list):
            yield from places(value)


def mutated(plain, choices):
    """`plain` with a few of its fields or bytes replaced. `choices` yields numbers below 256."""
    if plain[0] == wire.DATA or next(choices) < 16:
        spoilt = bytearray(plain)
        spoilt[next(choices) % min(len(plain), 24)] = next(choices)
        return bytes(spoilt[: max(1, next(choices))])
    tree = msgspec.msgpack.decode(plain[1:])
    for _ in range(1 + next(choices) % 3):
        spots = list(places(tree))
        parent, position = spots[next(choices) % len(spots)]
        value = VALUES[next(choices) % len(VALUES)]
        parent[position] = list(value) if isinstance(value, list) else value
    message = wire.decode(plain[:1] + wire.pack(tree))
    if isinstance(message, wire.Announcement):  # A peer with the key can name its layout properly.
        tree[0] = message.offer.layout.transfer_id(message.offer.one_way is not None)
    return plain[:1] + wire.pack(tree)


def chain(choices):
    """Returns the network, its paths, the sinks that must get nothing but DATA, and what starts the transfer."""
    net = Net(rate=None if next(choices) & 1 else 1e6)
    kind, policy = next(choices) % 4, ["hybrid", "hybrid", "reencode", "forward"][next(choices) % 4]
    net.rate = 1e6 if kind == 3 else net.rate
    a, b = net.host("a"), net.host("b", sink=True, allow_fieldtest=True, max_rate=1e6)
    relay = net.host("r", sink=next(choices) > 200, recoding=Recoding(policy), allow_fieldtest=True, max_rate=1e6)
    paths = net.link(a, relay) + net.link(relay, b)
    content = [DATA, io.BytesIO(DATA).readinto, TestData(len(DATA)), DATA][kind]
    options = SendOptions(receivers=2, trial=Trial() if kind == 2 else None, feedback=kind != 3, **CODE)
    return net, paths, [] if kind == 1 else [b], lambda: a.send(content, options)


def room(choices):
    """Sharers that pass a transfer down a corridor, or finish a one-way one from each other."""
    one_way = next(choices) & 1
    net = Segment(3, 0.0, plain=["b2"], rate=1e6, seed=next(choices))
    if one_way:
        net.isolate(net.source, 0.6)
    else:
        net.line_up()
    options = SendOptions(receivers=1 + next(choices) % 4, feedback=not one_way, **CODE)
    lead = next(choices) / 500

    def begin():
        net.source.send(DATA, options)
        net.run(0.02 + lead)

    return net, list(net.paths.values()), net.sinks, begin


def run(script, scene=chain):
    """Nothing may raise, whatever the script, and a file that arrives must be the right one."""
    choices = iter(script + bytes(4096))
    net, paths, sinks, begin = scene(choices)
    net.start()
    heard = []
    for path in paths:
        ends = (path.forth, path.sender.node.links[0].sealer, path.deliver)
        for way, sealer, deliver in (ends, (path.back, path.listener.node._replies, path.deliver_back)):
            way.tap = lambda datagram, sealer=sealer, deliver=deliver: heard.append((datagram, sealer, deliver))
    begin()
    for _ in range(min(len(script) // 8, 12)):
        net.run(next(choices) / 20_000)
        datagram, sealer, deliver = heard[-1 - next(choices) % len(heard)]
        reader = Opener(KEY, Drops())
        plain = mutated(bytes(reader.open(memoryview(datagram), len(datagram), 0)[1][1].plain), choices)
        forged = bytes(sealed(sealer.prepare(b"", Packets(plain, len(plain), 1))))
        deliver(forged, len(forged))
    net.run(0.15)
    for host in net.hosts:
        msgspec.json.encode(host.node.status(net.now))
    assert all(sink.inbox.files.get("file", DATA) == DATA for sink in sinks)
