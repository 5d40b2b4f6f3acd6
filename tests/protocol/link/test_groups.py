"""Many receivers, and topologies that are no chain."""

import io

import pytest

from pncd.lab.sim.network import Channel
from pncd.protocol.options import SendOptions
from tests.protocol.nets import SMALL, SMALL_CHUNK, Net

MEDIUM = {"generation_size": 256, "symbol_size": 1280}


def test_one_packet_repairs_a_different_loss_at_each_sink():
    net = Net()
    a, sinks = net.star(8, loss=0.3)
    data = net.data(10_000_000)
    status = net.transfer(a, data, receivers=8)
    assert all(sink.inbox.files == {"file": data} for sink in sinks)
    assert a.sent_bytes < 1.13 * len(data) / 0.7
    assert {(receiver.name, receiver.state) for receiver in status.receivers} == {(s.name, "done") for s in sinks}
    assert all(receiver.loss == pytest.approx(0.3, abs=0.03) for receiver in status.receivers)


@pytest.mark.parametrize(("cut", "lost"), [(0.0, "back"), (0.001, "forth")], ids=["its hellos", "its welcome"])
def test_a_sink_that_misses_the_handshake_joins_soon_after(cut, lost):
    net = Net()
    a, _ = net.star(4)
    way = getattr(net.paths[0], lost)
    net.start()
    net.at(cut, lambda: setattr(way, "down", True))
    net.at(0.08, lambda: setattr(way, "down", False))
    (sender,) = a.send(net.data(2_000_000), SendOptions(receivers=4)).downstream
    net.run(0.08)
    assert len(sender.audience.peers) == 3
    assert net.run(0.04, lambda: len(sender.audience.peers) == 4)


def test_feedback_of_200_sinks_stays_under_two_percent(monkeypatch):
    monkeypatch.setattr("pncd.lab.sim.network.TRAIN", 64)  # fewer events for the same packets
    net = Net(rate=200e6)
    a, sinks = net.star(200, keep=False, loss=0.1)
    size = 10_000_000
    assert net.transfer(a, bytes(size), receivers=200, **MEDIUM).state == "done"
    net.run(1)
    assert sum(sink.feedback_bytes for sink in sinks) < 0.02 * size
    assert a.sent_bytes < 1.2 * size / 0.9


@pytest.mark.parametrize("behind_relay", [False, True])
@pytest.mark.parametrize("joins", [0.5, 90])
def test_a_late_joiner_gets_everything(behind_relay, joins, small_window):
    net = Net(rate=5e6)
    a, early, late = net.host("a"), net.host("early", sink=True), net.host("late", sink=True)
    sender = net.host("r") if behind_relay else a
    if behind_relay:
        net.link(a, sender, loss=0.1)
    net.link(sender, early, late, loss=0.1)
    net.start(late)
    data = net.data(30 * SMALL_CHUNK)  # more generations than a relay holds
    source = a.send(data, SendOptions(receivers=2, **SMALL))
    net.at(joins, late.start)
    assert net.finish(source).state == "done"
    assert early.inbox.files == late.inbox.files == {"file": data}


def test_a_late_joiner_costs_only_what_it_missed():
    net = Net()
    a, (_, late) = net.star(2, loss=0.1)
    net.start(late)
    source = a.send(net.data(8_000_000), SendOptions(receivers=2, **MEDIUM))
    net.at(1, late.start)
    assert net.finish(source).state == "done"
    assert net.now < 1 + 1.2 * 8_000_000 / 0.9 * 8 / 20e6


def hinder_by_stalling(net, host):
    net.at(0.5, lambda: host.pause(30))


def hinder_by_loss(net, host):
    net.paths[-1].forth = net.way(0.8)


def hinder_by_slow_disk(net, host):
    host.job_time = 0.25


@pytest.mark.parametrize("behind_relay", [False, True])
@pytest.mark.parametrize("hinder", [hinder_by_stalling, hinder_by_loss, hinder_by_slow_disk])
def test_a_hindered_sink_does_not_hold_up_the_others(hinder, behind_relay, small_window):
    def times(hindered):
        net = Net(rate=20e6)
        a, sinks = net.host("a"), [net.host(f"b{n}", sink=True) for n in range(3)]
        sender = net.host("r") if behind_relay else a
        if behind_relay:
            net.link(a, sender, loss=0.1)
        net.paths = net.link(sender, *sinks, loss=0.1)
        if hindered:
            hinder(net, sinks[-1])
        data = net.data(4_000_000)
        assert net.transfer(a, data, receivers=3, generation_size=64).state == "done"
        assert all(sink.inbox.files == {"file": data} for sink in sinks)
        return [sink.ended_at[0] for sink in sinks]

    usual, (first, second, last) = max(times(False)), times(True)
    assert max(first, second) < usual + 2 < last


def test_a_slow_branch_of_a_relays_fan_out_does_not_hold_up_the_other(small_window):
    net = Net(rate=None)
    a, relay, fast, slow = net.host("a", rate=10e6), net.host("r"), net.host("f", sink=True), net.host("s", sink=True)
    net.link(a, relay)
    net.link(relay, fast, channel=Channel(10e6))
    net.link(relay, slow, channel=Channel(0.5e6))
    assert net.transfer(a, net.data(2_000_000), receivers=2, generation_size=64).state == "done"
    assert fast.ended_at[0] < 8 < 30 < slow.ended_at[0]


def test_fan_out_shares_one_rate_and_waits_for_the_second_sink():
    net = Net()
    a, sinks = net.host("a"), [net.host(f"b{n}", sink=True) for n in range(2)]
    for sink, loss in zip(sinks, (0, 0.3), strict=True):
        net.link(a, sink, loss=loss)
    data = net.data(2_000_000)
    net.transfer(a, data)
    assert all(sink.inbox.files == {"file": data} for sink in sinks)
    assert a.sent_bytes * 8 / net.now == pytest.approx(20e6, rel=0.05)


@pytest.mark.parametrize("size", [10, 1_000_000])
def test_a_relay_that_keeps_a_copy_still_serves_the_sink_behind_it(size):
    net = Net()
    a, relay, b = net.chain(2, {"loss": 0.2}, sink=True)
    data = net.data(size)
    assert net.transfer(a, data).state == "done"
    net.run(2)
    assert relay.inbox.files == b.inbox.files == {"file": data}


def test_a_relay_that_keeps_a_copy_needs_nobody_behind_it():
    net = Net()
    a, relay, b = net.chain(2, sink=True)
    net.start(b)
    assert net.finish(a.send(b"data", SendOptions()), 2).state == "done"
    assert relay.inbox.files == {"file": b"data"}


def test_a_sink_gains_from_hearing_the_source_as_well_as_the_relay():
    def seconds(overhears):
        net = Net()
        a, relay, b = net.host("a"), net.host("r"), net.host("b", sink=True)
        paths = net.link(a, relay, *([b] if overhears else []), loss=0.1)
        if overhears:
            paths[1].forth = net.way(0.6)
        net.link(relay, b, loss=0.6)
        net.transfer(a, net.data(3_000_000), **MEDIUM)
        return net.now

    assert seconds(True) < 0.65 * seconds(False)


def test_a_sink_gains_from_two_relays():
    def seconds(count):
        net = Net()
        a, b, relays = net.host("a"), net.host("b", sink=True), [net.host(f"r{n}", rate=8e6) for n in range(count)]
        net.link(a, *relays, loss=0.1)
        for relay in relays:
            net.link(relay, b, loss=0.3)
        net.transfer(a, net.data(3_000_000), **MEDIUM)
        return net.now

    assert seconds(2) < 0.6 * seconds(1)


def test_relays_in_one_group_make_no_loop():
    net = Net()
    a, b, relays = net.host("a"), net.host("b", sink=True), [net.host(f"r{n}") for n in range(3)]
    net.link(a, *relays, loss=0.1)
    for relay in relays:
        net.link(relay, *relays, b, loss=0.1)
    data = net.data(1_000_000)
    assert net.transfer(a, data, **MEDIUM).state == "done"
    assert max(relay.sent_bytes for relay in relays) < 1.4 * len(data)
    net.run(30)
    sent = [relay.sent_bytes for relay in relays]
    net.run(30)
    assert sent == [relay.sent_bytes for relay in relays]


def test_several_sources_and_transfers_share_a_group():
    net = Net()
    sources, sinks = [net.host("a0"), net.host("a1")], [net.host(f"b{n}", sink=True) for n in range(2)]
    for source in sources:
        net.link(source, *sinks, loss=0.2)
    net.start()
    files = {name: net.data(300_000) for name in "wxyz"}
    runs = [sources[n % 2].send(files[name], SendOptions(receivers=2, **SMALL), name) for n, name in enumerate(files)]
    assert [net.finish(run).state for run in runs] == ["done"] * 4
    assert sinks[0].inbox.files == sinks[1].inbox.files == files


def test_two_sources_of_the_same_content_feed_one_decoder():
    net = Net()
    sources, b = [net.host("a0"), net.host("a1")], net.host("b", sink=True)
    for source in sources:
        net.link(source, b, loss=0.2)
    net.start()
    data = net.data(4_000_000)
    runs = [source.send(data, SendOptions()) for source in sources]
    assert [net.finish(run).state for run in runs] == ["done"] * 2
    assert max(source.sent_bytes for source in sources) < 0.6 * len(data) / 0.8


def test_a_stream_waits_for_all_its_sinks_and_turns_away_one_that_is_too_late():
    net = Net(rate=2e6)
    a, (first, second, third) = net.star(3, loss=0.1)
    net.start(second, third)
    data = net.data(1_000_000)
    source = a.send(io.BytesIO(data).readinto, SendOptions(receivers=2, **SMALL))
    net.at(10, second.start)
    net.at(12, third.start)
    assert net.finish(source).state == "done"
    assert first.inbox.files == second.inbox.files == {"stdin": data}
    assert "before this sink joined" in third.ended[0].report.transfer.detail


def test_announcements_leave_room_for_data_on_a_slow_fan_out():
    net = Net(rate=1e5)
    a = net.host("a")
    for n in range(16):
        net.link(a, net.host(f"b{n}", sink=True))
    assert net.transfer(a, net.data(3000), receivers=16).state == "done"
    assert net.now < 30
