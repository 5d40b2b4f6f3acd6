"""When a sender changes to AEGIS-256, and that nodes without it lose nothing."""

from unittest.mock import patch

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand
from pyaegis import Aegis256

from pncd.coding import Packets
from pncd.protocol import wire
from pncd.protocol.crypto import aead
from pncd.protocol.crypto.sessions import Opener, Sealer
from pncd.protocol.options import SendOptions
from pncd.protocol.status import Drops
from tests.protocol.nets import KEY, Net

pytestmark = pytest.mark.skipif(not aead.has_aegis(), reason="this host has no AES instructions, or no libcrypto")

FAST = 400e6
GCM, AEGIS = 0x01, 0x81
SIZE = 6_000_000


def without_aegis(host):
    for name in ("deliver", "poll"):
        setattr(host, name, patch.object(aead, "has_aegis", lambda: False)(getattr(host, name)))


def watch(path):
    """The version byte of each full datagram that gets through."""
    seen = []
    path.forth.tap = lambda datagram: len(datagram) > wire.CONTROL_SIZE and seen.append(datagram[2])
    return seen


def sealed(sealer, text, aegis):
    return bytes(aead.sealed(sealer.prepare(b"", Packets(text, len(text), 1), aegis)))


@pytest.mark.parametrize(("rate", "cipher"), [(FAST, AEGIS), (100e6, GCM)])
def test_the_rate_decides_on_each_hop(rate, cipher):
    net = Net(rate=rate)
    a, _, b = net.chain(2, {"loss": 0.05})
    hops, data = [watch(path) for path in net.paths], net.data(SIZE)
    assert net.transfer(a, data).state == "done"
    assert b.inbox.files["file"] == data
    assert [set(seen[10:]) for seen in hops] == [{cipher}, {cipher}]


@pytest.mark.parametrize("lacking", [0, 2])
def test_one_node_without_it_keeps_the_group_on_gcm(lacking):
    net = Net(rate=FAST)
    a, sinks = net.star(3)
    without_aegis(net.hosts[lacking])
    seen, data = watch(net.paths[0]), net.data(SIZE)
    assert net.transfer(a, data, receivers=3).state == "done"
    assert set(seen) == {GCM}
    assert [(sink.inbox.files["file"] == data, sink.node.context.drops.other_version) for sink in sinks] == [(1, 0)] * 3


@pytest.mark.parametrize("others", [1, 20])
def test_a_latecomer_without_it_is_not_taken_for_a_lossy_one(others):
    net = Net(rate=FAST)
    a, (late, *_) = net.star(1 + others, keep=False, delay=0.005)
    without_aegis(late)
    seen = watch(net.paths[1])
    net.start(late)
    source = a.send(net.data(2 * SIZE), SendOptions(receivers=1 + others))
    assert net.run(5, lambda: seen.count(AEGIS) > 500)
    late.start()
    losses = []

    def ended():
        losses.extend(path.loss for path in a.node.links[0].paths.values())
        return source.result

    assert net.run(20, ended)
    assert source.status().state == "done"
    assert late.node.context.drops.other_version > 0
    assert max(losses) == 0


def test_one_way_data_stays_on_gcm_even_after_feedback_on_that_link():
    net = Net(rate=FAST)
    a, b = net.chain(1)
    seen = watch(net.paths[0])
    net.transfer(a, net.data(SIZE), "first")
    assert AEGIS in seen
    seen.clear()
    net.transfer(a, net.data(SIZE), "second", feedback=False)
    net.run(1)
    assert set(seen) == {GCM}
    assert "second" in b.inbox.files


def test_the_datagram_is_as_documented():
    datagram = sealed(Sealer(KEY, b"session!"), b"text", aegis=True)
    assert datagram[:16] == b"pn\x81session!" + bytes(5)
    key = HKDFExpand(hashes.SHA256(), 32, b"pncd 1 aegis session!").derive(KEY)
    assert Aegis256(tag_size=16).decrypt(key, datagram[:16] + bytes(16), datagram[16:]) == b"text"


def test_both_ciphers_share_one_replay_window_and_neither_opens_the_other():
    drops, sealer = Drops(), Sealer(KEY, b"session!")
    opener = Opener(KEY, drops)

    def opens(datagram):
        return opener.open(memoryview(datagram), len(datagram), 0)[1] is not None

    for aegis in (False, True):
        datagram = sealed(sealer, b"text", aegis)
        relabelled = datagram[:2] + bytes([datagram[2] ^ wire.AEGIS]) + datagram[3:]
        assert [opens(d) for d in (relabelled, datagram, datagram)] == [False, True, False]
    sealer.counter = 0
    assert not opens(sealed(sealer, b"text", aegis=True))
    assert (drops.wrong_key, drops.replayed) == (2, 3)
