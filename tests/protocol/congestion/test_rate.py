"""`--rate auto` against a bottleneck that the source is not told of."""

import pytest

from pncd.lab.sim.network import Channel
from pncd.net.sockets import DATA_BUFFER
from pncd.protocol.options import SendOptions, Trial
from pncd.protocol.transfer.testdata import TestData
from tests.protocol.nets import Net

STEP = 0.02


class Bottleneck:
    def __init__(self, rate, queue=0.05, sinks=1, max_rate=None, **way):
        self.net = net = Net(rate=None)
        self.source, self.channel = net.host("a", max_rate=max_rate), Channel(rate, queue)
        listeners = [net.host(f"b{n}", sink=True, allow_fieldtest=True) for n in range(sinks)]
        self.paths = net.link(self.source, *listeners, channel=self.channel, **way)
        net.start()
        self.source.send(TestData(1 << 30), SendOptions(trial=Trial(), generation_size=256))

    def measure(self, seconds):
        """The share of the capacity offered, and the mean seconds of queue."""
        before, queues = self.source.sent_bytes, []
        for _ in range(round(seconds / STEP)):
            self.net.run(STEP)
            queues.append(max(0, self.channel.free_at - self.net.now))
        return (self.source.sent_bytes - before) * 8 / seconds / self.channel.rate, sum(queues) / len(queues)


@pytest.mark.parametrize("round_trip", [0.001, 0.03, 0.3])
@pytest.mark.parametrize(("loss", "burst", "least"), [(0.1, None, 0.95), (0.3, None, 0.95), (0.2, 8, 0.8)])
def test_it_fills_the_link_and_keeps_the_queue_short(round_trip, loss, burst, least):
    link = Bottleneck(8e6, queue=0.5, loss=loss, burst=burst, delay=round_trip / 2)
    link.measure(1 + 12 * round_trip)
    used, queue = link.measure(4)
    assert least < used < 1.03
    assert queue < 0.02


@pytest.mark.parametrize(("before", "after"), [(12e6, 3e6), (3e6, 12e6)])
def test_it_follows_a_change(before, after):
    link = Bottleneck(before, loss=0.2, delay=0.01)
    link.measure(2)
    link.channel.rate = after
    link.measure(1.5)
    assert link.measure(2)[0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("queue", [0.05, 0.004])
def test_more_radio_loss_does_not_slow_it_down(queue):
    link = Bottleneck(8e6, queue=queue, loss=0.1, delay=0.005)
    link.measure(2)
    link.paths[0].forth.loss = link.net.way(0.3).loss
    link.measure(2)
    assert link.measure(4)[0] > 0.9


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_queue_too_short_to_show_as_delay_is_not_flooded(loss):
    link = Bottleneck(8e6, queue=0.004, loss=loss, delay=0.01)
    link.measure(2)
    assert 0.85 < link.measure(6)[0] < 1.2


def test_a_fast_near_link_is_filled_within_a_tenth_of_a_second():
    link = Bottleneck(300e6, delay=0.0002)
    link.measure(0.1)
    assert link.measure(0.1)[0] > 0.8


@pytest.mark.parametrize(("rate", "most"), [(1e6, 0.3), (5e6, 0.05), (20e6, 0.05), (100e6, 0.05)])
def test_the_climb_overshoots_little(rate, most):
    link = Bottleneck(rate, queue=2, delay=0.0002)
    assert max(link.measure(STEP)[1] for _ in range(25)) < most


def test_a_ceiling_holds():
    link = Bottleneck(50e6, max_rate=5e6, loss=0.1)
    link.measure(1)
    assert link.measure(2)[0] == pytest.approx(0.1, rel=0.02)


def test_it_works_for_a_group():
    link = Bottleneck(8e6, sinks=20, loss=0.2, delay=0.002)
    link.measure(1.5)
    used, queue = link.measure(2)
    assert used == pytest.approx(1, abs=0.05)
    assert queue < 0.025


def test_it_shares_with_a_flow_that_backs_off_only_at_loss():
    link = Bottleneck(10e6, delay=0.005)
    net, channel = link.net, link.channel
    link.measure(1)
    flow = {"window": 2.0, "flying": 0, "bytes": 0, "cut": 0.0}  # TCP Reno, in packets

    def acknowledged(lost):
        flow["flying"] -= 1
        if not lost:
            flow["bytes"] += 1500
            flow["window"] += 1 / flow["window"]
        elif net.now > flow["cut"]:
            flow["window"], flow["cut"] = max(flow["window"] / 2, 2), net.now + 0.07
        send()

    def send():
        while flow["flying"] < flow["window"]:
            flow["flying"] += 1
            taken, sent = channel.admit(net.now, 1, 1472)
            net.at(sent + 0.01, lambda lost=not taken: acknowledged(lost))

    send()
    ours, _ = link.measure(15)
    assert flow["bytes"] * 8 / 15 / 10e6 > 0.4
    assert ours > 0.2


def test_without_feedback_it_falls_back_to_announcements():
    link = Bottleneck(8e6)
    link.measure(1)
    link.paths[0].back.down = True
    link.measure(5)
    assert link.measure(10)[0] < 0.002
    link.paths[0].back.down = False
    link.measure(1)
    assert link.measure(1)[0] > 0.9


def test_a_fast_link_does_not_overrun_a_receiver_that_stalls_for_a_moment():
    link = Bottleneck(3e9, delay=0.0002)
    link.measure(0.12)
    assert link.measure(0.06)[0] > 0.8
    link.paths[0].back.down = True
    before = link.source.sent_bytes
    link.measure(0.08)
    assert (link.source.sent_bytes - before) / 1500 * 2304 < DATA_BUFFER  # as the kernel charges for them
