"""Crashes, failing machines and failing networks."""

import pytest

from pncd.coding import Packets
from pncd.errors import PncdError
from pncd.lab.sim.memory import MemoryContent, MemoryDelivery
from pncd.protocol.options import SendOptions
from pncd.protocol.transfer.offer import choose_shape
from tests.protocol.nets import SMALL, SMALL_CHUNK, Net

OPTIONS = SendOptions(generation_size=128)
SIZE = 4_000_000


@pytest.mark.parametrize("victim", range(3))
def test_a_restart_resends_only_the_open_generations(victim):
    net = Net()
    hosts = net.chain(2, {"loss": 0.1})
    net.start()
    data = net.data(SIZE)
    source = hosts[0].send(data, OPTIONS)
    net.run(1.2)
    hosts[victim].kill()
    net.run(0.05)
    hosts[victim].start()
    if victim == 0:
        source = hosts[0].send(data, OPTIONS)
    assert net.finish(source).state == "done"
    assert hosts[2].inbox.files == {"file": data}
    assert max(host.sent_bytes for host in hosts) < 1.35 * SIZE / 0.9


def test_a_sink_that_restarts_counts_once():
    net = Net()
    a, b = net.chain(1)
    net.start()
    source = a.send(b"data", SendOptions(receivers=2, timeout=5))
    net.at(1, b.start)
    status = net.finish(source)
    assert len(b.ended) == 1
    assert status.state == "failed"
    assert "1 of 2 confirmed; 1 never heard from" in status.detail


def test_a_sink_that_dies_between_commit_and_receipt_confirms_afterwards():
    net = Net()
    a, b = net.chain(1)
    net.start()
    source = a.send(b"data", SendOptions())
    assert net.run(1, lambda: b.node.context.totals["bytes"])
    net.paths[0].back.down = True
    assert net.run(1, lambda: b.ended)
    b.start()
    net.paths[0].back.down = False
    assert net.finish(source).state == "done"


@pytest.mark.parametrize("rate", [20e6, None])
def test_periodic_blackouts(rate):
    net = Net(rate=rate)
    a, _, b = net.chain(2, {"loss": 0.1}, max_rate=10e6)
    for start in range(20):
        for way in (net.paths[1].forth, net.paths[1].back):
            net.at(start + 0.3, lambda way=way: setattr(way, "down", True))
            net.at(start + 0.6, lambda way=way: setattr(way, "down", False))
    data = net.data(SIZE)
    assert net.transfer(a, data).state == "done"
    assert b.inbox.files == {"file": data}
    assert net.now < 7


def test_a_blackout_longer_than_everybodys_patience():
    net = Net()
    a, relay, b = net.chain(2, {"loss": 0.1})
    for way in (net.paths[0].forth, net.paths[0].back):
        net.at(1, lambda way=way: setattr(way, "down", True))
        net.at(90, lambda way=way: setattr(way, "down", False))
    data = net.data(SIZE)
    assert net.transfer(a, data, generation_size=128).state == "done"
    assert b.inbox.files == {"file": data}
    assert [ended.report.transfer.state for ended in b.ended] == ["done"]
    assert max(len(host.notices) for host in (a, relay, b)) < 5


def test_whole_generations_lost():
    net = Net()
    a, b = net.chain(1)
    fates = iter([False] * 100 + [True] * 300)
    net.paths[0].forth.loss = lambda: next(fates, False)
    data = net.data(10 * SMALL_CHUNK)
    assert net.transfer(a, data, **SMALL).state == "done"
    assert b.inbox.files == {"file": data}


@pytest.mark.parametrize(("timeout", "cause"), [(10, "timed out after 10 s"), (None, "gave up after 120 s")])
def test_a_dead_sink_is_named_with_what_it_lacks(timeout, cause):
    net = Net()
    a, _, b = net.chain(2)
    net.at(0.5, b.kill)
    status = net.attempt(a, net.data(SIZE), timeout=timeout, generation_size=128)
    assert status.state == "failed"
    assert status.detail.startswith(f"{cause}")
    assert "; b lacks " in status.detail
    assert "relay r1: b has stopped answering" in status.detail


def test_nobody_there():
    net = Net()
    a, b = net.chain(1)
    net.start(b)
    assert "no answer from b" in net.finish(a.send(b"data", SendOptions(timeout=5))).detail
    assert [notice.topic for notice in a.notices] == ["waiting"]


@pytest.mark.parametrize("step", ["write", "commit"])
def test_the_source_learns_why_a_sink_failed_and_the_sink_carries_on(step, monkeypatch):
    def full(*_):
        raise PncdError("no space left on device")

    net = Net()
    a, _, b = net.chain(2, {"loss": 0.3})
    data = net.data(100_000)
    with monkeypatch.context() as patch:
        patch.setattr(MemoryDelivery, step, full)
        status = net.attempt(a, data)
    assert status.state == "failed"
    assert "b failed: no space left on device" in status.detail
    assert net.now < 2
    assert net.transfer(a, data).state == "done"
    assert b.inbox.files == {"file": data}


def test_a_source_file_that_changes_ends_the_transfer_and_the_sink_hears_why():
    class Changing(MemoryContent):
        def read_into(self, index, buffer):
            if index == 9:
                raise PncdError("file changed while it was sent")
            return super().read_into(index, buffer)

    net = Net()
    a, _, b = net.chain(2)
    status = net.attempt(a, Changing(net.data(20 * SMALL_CHUNK), SMALL_CHUNK), **SMALL)
    net.run(1)
    assert (status.state, status.detail) == ("failed", "file changed while it was sent")
    assert "file changed" in b.notices[-1].text
    assert b.inbox.files == {}


def test_a_smaller_mtu_on_a_later_hop_is_named_with_the_size_that_fits():
    net = Net()
    a, relay, b = net.host("a"), net.host("r"), net.host("b", sink=True)
    net.link(a, relay)
    net.link(relay, b, mtu=1000)
    net.start()
    source = a.send(net.data(100_000), SendOptions())
    assert "relay r: packets of" in net.finish(source, 1).detail
    assert source.source.max_datagram == 972


def test_a_path_that_swallows_large_packets_is_named():
    net = Net(rate=2e6)
    a, _ = net.chain(1)
    net.paths[0].forth.mtu = 1280
    net.start()
    source = a.send(net.data(100_000), SendOptions())
    assert "MTU" in net.finish(source, 10).detail
    assert source.source.max_datagram <= 1280 - 48


@pytest.mark.parametrize("rate", [None, 5e6])
def test_a_silent_mtu_that_only_the_manifest_passes_is_blamed(rate):
    net = Net(rate=rate)
    a, b = net.host("a"), net.host("b", sink=True)
    (path,) = net.link(a, b)
    path.forth.mtu = 1492
    net.start()
    source = a.send(net.data(3_000_000), SendOptions(symbol_size=1408))
    assert "MTU" in net.finish(source, 10).detail
    assert choose_shape(SendOptions(), source.source.max_datagram).symbol_size == 1280


def corrupt(relay, when):
    """Makes a relay, which holds the key, flip a bit in the symbols of the generations for which `when` holds."""
    link = relay.node.links[0]
    send = link.send_packets

    def corrupting(prefix, packets, aegis):
        data = bytearray(b"".join(packets))
        data[packets.size - 1] ^= when(int.from_bytes(prefix[9:13]))
        return send(prefix, Packets(data, packets.size, len(packets)), aegis)

    link.send_packets = corrupting


@pytest.mark.parametrize("hops", [2, 3])
def test_a_corrupted_generation_is_caught_and_fetched_again(hops):
    net = Net()
    hosts = net.chain(hops, {"loss": 0.1})
    net.start()
    corrupt(hosts[1], lambda index: index == 3 and not hosts[2].notices[1:])
    data = net.data(10 * SMALL_CHUNK)
    assert net.transfer(hosts[0], data, **SMALL).state == "done"
    assert hosts[-1].inbox.files == {"file": data}
    assert "generation 3 failed its hash" in hosts[2].notices[1].text


@pytest.mark.parametrize("hops", [2, 3])
def test_a_relay_that_always_corrupts_ends_in_a_message(hops):
    net = Net()
    hosts = net.chain(hops)
    net.start()
    corrupt(hosts[1], lambda index: index == 3)
    status = net.attempt(hosts[0], net.data(10 * SMALL_CHUNK), **SMALL)
    assert status.state == "failed"
    assert "a node upstream corrupts data" in status.detail
    assert hosts[-1].inbox.files == {}


@pytest.mark.parametrize("victim", [0, 1])
def test_a_sender_that_was_stopped_past_everybodys_patience_goes_on_at_once(victim):
    net = Net()
    hosts = net.chain(2)
    net.at(1.2, lambda: hosts[victim].pause(30))
    assert net.transfer(hosts[0], net.data(SIZE), generation_size=128).state == "done"
    assert net.now < 33


def test_wide_repair_packets_that_the_path_swallows_give_way_to_narrow_ones():
    net = Net()
    a, b = net.chain(1, {"loss": 0.01})
    net.paths[0].forth.mtu = 1380
    data = net.data(SIZE)
    assert "uncoded" in net.transfer(a, data, generation_size=256).sent
    assert b.inbox.files == {"file": data}
    assert a.sent_bytes < 1.6 * SIZE


def test_a_sink_that_lives_but_never_gains_is_given_up_on(monkeypatch):
    net = Net(rate=2e6)
    a, _ = net.chain(1)
    monkeypatch.setattr("pncd.protocol.receive.window.ReceiveWindow.add", lambda *_: True)
    monkeypatch.setattr("pncd.protocol.transfer.roster.FUTILE", 1)
    monkeypatch.setattr("pncd.protocol.transfer.confirmed.GIVE_UP", 3)
    assert net.attempt(a, b"data", generation_size=8).detail.startswith("gave up")
