"""What nodes count of their links, for reports."""

import pytest

from pncd.coding import analysis
from pncd.protocol.send.feedback_counts import FeedbackCounts
from pncd.protocol.timeline import MOST_STEPS, TimelineRecorder
from tests.protocol.nets import SMALL, Net


def status(host):
    return host.node.status(host.node.context.now).transfers[-1]


def test_a_blackout_keeps_its_place_in_the_timeline():
    net = Net(rate=2e6)
    source, sink = net.chain(1)
    for when, down in ((0.5, True), (0.7, False)):
        net.at(when, lambda down=down: setattr(net.paths[0].forth, "down", down))
    net.transfer(source, net.data(250_000), **SMALL)
    (count,) = status(sink).upstreams
    timeline = count.timeline
    assert [sum(timeline.arrived), sum(timeline.lost)] == [count.packets, count.lost]
    assert sum(timeline.innovative) == count.innovative == status(sink).innovative
    lossy = [timeline.start + step * timeline.step for step, lost in enumerate(timeline.lost) if lost]
    assert (lossy[0], lossy[-1]) == pytest.approx((0.5, 0.7), abs=0.05)
    assert len(lossy) >= 0.2 / timeline.step - 1


def test_a_long_timeline_stays_small_and_loses_no_count():
    recorder = TimelineRecorder(5.0, origin=4.0)
    for second in range(1, 3000):
        recorder.mark(5.0 + second, 4.0 + second, (second - 1, 2 * second - 2, 0), 2)
    timeline = recorder.status((2999, 5998, 0))
    assert MOST_STEPS // 2 <= len(timeline.arrived) <= MOST_STEPS
    assert (timeline.start, sum(timeline.arrived), sum(timeline.lost)) == (1.0, 2999, 5998)
    assert timeline.lost[:-1] == pytest.approx([2 * timeline.step] * (len(timeline.lost) - 1), abs=1)


def test_each_sender_measures_its_own_way_back_and_the_sink_what_each_brought():
    net = Net(rate=2e6)
    source, relay, sink = net.host("a"), net.host("r"), net.host("b", sink=True)
    (_, direct), (relayed,) = net.link(source, relay, sink), net.link(relay, sink)
    direct.forth.loss, direct.back.loss = net.way(0.5).loss, net.way(0.4).loss
    relayed.back.loss = net.way(0.1).loss
    net.transfer(source, net.data(600_000), **SMALL)
    for sender, loss in ((source, 0.4), (relay, 0.1)):
        (count,) = (count for count in status(sender).feedback_from if count.id == sink.node.context.id.hex())
        assert count.lost / (count.packets + count.lost) == pytest.approx(loss, abs=0.08)
    counts = status(sink).upstreams
    assert sorted(count.name for count in counts) == ["a", "r"]
    assert all(0 < count.innovative <= count.coded < count.packets for count in counts)
    assert sum(count.innovative for count in counts) == pytest.approx(status(sink).innovative, rel=0.01)


def test_feedback_that_is_late_or_numbered_afresh_or_not_at_all_is_no_loss():
    counts = FeedbackCounts()
    for number, serial in [(1, 10), (3, 12), (2, 11), (6, 15), (1, 20), (2, 21)]:
        counts.add(b"new", number, serial, now=1.0)
        counts.add(b"old", 0, serial, now=1.0)
    assert [(count.id, count.packets, count.lost) for count in counts.status()] == [(b"new".hex(), 6, 2)]


def test_the_overhead_of_dense_coding_is_the_papers_lower_bound():
    net = Net()
    source, sink = net.chain(1, way={"loss": 0.2, "delay": 0.005})
    net.transfer(source, net.data(200_000), generation_size=16, width=15, symbol_size=64, mode="random")
    sunk = status(sink)
    assert sunk.overhead_packets / sunk.generations == pytest.approx(analysis.overhead_lower_bound(16, 2), abs=0.35)
    assert sunk.dependent > sunk.overhead_packets
