"""`--rate auto` against a bottleneck that the source is not told of."""

import pytest
from msgspec.structs import replace

from pncd.lab.sim.network import Channel
from pncd.net.sockets import DATA_BUFFER
from pncd.protocol.options import SendOptions
from tests.lab.rooms import CLASSROOM, FAST_CLASSROOM, Room
from tests.protocol.congestion.paths import STEP, Bottleneck, Classroom


def offered(link, seconds):
    """The share of the capacity that is sent, whether it gets through or not."""
    before = link.source.sent_bytes
    link.measure(seconds)
    return (link.source.sent_bytes - before) * 8 / seconds / link.channel.rate


@pytest.mark.parametrize("round_trip", [0.001, 0.03, 0.3])
@pytest.mark.parametrize(("loss", "burst", "least"), [(0.1, None, 0.95), (0.3, None, 0.95), (0.2, 8, 0.8)])
def test_it_fills_the_link_and_keeps_the_queue_short(round_trip, loss, burst, least):
    link = Bottleneck(8e6, queue=0.5, loss=loss, burst=burst, delay=round_trip / 2)
    link.measure(1 + 12 * round_trip)
    figures = link.measure(4)
    assert figures.used > least
    assert figures.waste == 0
    assert figures.queue < 0.03


@pytest.mark.parametrize(("before", "after"), [(12e6, 3e6), (3e6, 12e6)])
def test_it_follows_a_change(before, after):
    link = Bottleneck(before, loss=0.2, delay=0.01)
    link.measure(2)
    link.channel.rate = after
    link.measure(1.5)
    figures = link.measure(2)
    assert figures.used > 0.9
    assert figures.waste < 0.05


@pytest.mark.parametrize("queue", [0.05, 0.004])
def test_more_radio_loss_does_not_slow_it_down(queue):
    link = Bottleneck(8e6, queue=queue, loss=0.1, delay=0.005)
    link.measure(2)
    link.paths[0].forth.loss = link.net.way(0.3).loss
    link.measure(2)
    assert link.measure(4).used > 0.9


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_queue_too_short_to_show_as_delay_is_not_flooded(loss):
    link = Bottleneck(8e6, queue=0.004, loss=loss, delay=0.01)
    link.measure(2)
    assert 0.85 < offered(link, 6) < 1.2


def test_a_fast_near_link_is_filled_within_a_tenth_of_a_second():
    link = Bottleneck(300e6, delay=0.0002)
    link.measure(0.1)
    assert link.measure(0.1).used > 0.8


@pytest.mark.parametrize(("rate", "most"), [(1e6, 0.3), (5e6, 0.05), (20e6, 0.05), (100e6, 0.05)])
def test_the_climb_overshoots_little(rate, most):
    link = Bottleneck(rate, queue=2, delay=0.0002)
    assert max(link.measure(STEP).queue for _ in range(25)) < most


def test_a_ceiling_holds():
    link = Bottleneck(50e6, max_rate=5e6, loss=0.1)
    link.measure(1)
    assert link.measure(2).used == pytest.approx(0.1, rel=0.02)


def test_it_works_for_a_group():
    link = Bottleneck(8e6, sinks=20, loss=0.2, delay=0.002)
    link.measure(1.5)
    used, _, queue = link.measure(2)
    assert used == pytest.approx(1, abs=0.05)
    assert queue < 0.025


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("dtim", [0.1024, 0.2048])
def test_it_fills_a_channel_whose_access_point_holds_packets(dtim, seed):
    room = Classroom(radio=replace(CLASSROOM, dtim=dtim), seed=seed, gather=0.005, delivery="group")
    room.run(8 * dtim)
    assert room.measure(10 * dtim) > 0.85 * 0.9 * CLASSROOM.group_capacity(1500)


def test_the_height_of_a_hold_leaves_out_our_own_queue():
    room = Classroom(2, radio=replace(FAST_CLASSROOM, dtim=0.2048), gather=0.005, delivery="group")
    room.run(2.5)
    assert 0.15 < room.source.node.links[0].controller.hold < 0.3


def test_a_scan_is_no_reason_to_slow_down():
    room = Classroom(radio=replace(CLASSROOM, scan_every=1.0, scan_time=0.1), gather=0.005, delivery="group")
    room.run(1)
    assert room.measure(4) > 0.88 * 0.9 * 0.9 * CLASSROOM.group_capacity(1500)


def test_a_thin_way_back_carries_enough_feedback():
    link = Bottleneck(20e6, delay=0.005, start=False)
    back, thin = link.paths[0].back, Channel(16e3, 2.0)
    carry = back.carry

    def queue_first(sim, data, size, sent, deliver):
        taken, left = thin.admit(sent, 1, size)
        if taken:
            carry(sim, data, size, left, deliver)

    back.carry = queue_first
    link.start(link.source)
    link.measure(4)
    overflows = thin.overflows  # The first questions go out before any answer can show how thin the way is.
    assert link.measure(6).used > 0.9
    assert thin.overflows == overflows


def test_a_slow_link_is_not_flooded_by_the_first_packets():
    link = Bottleneck(128e3, queue=2, delay=0.02)
    assert link.measure(6).waste == 0
    assert link.measure(6).used > 0.85


def test_without_feedback_it_falls_back_to_announcements():
    link = Bottleneck(8e6)
    link.measure(1)
    link.paths[0].back.down = True
    link.measure(5)
    assert link.measure(10).used < 0.002
    link.paths[0].back.down = False
    link.measure(1)
    assert link.measure(1).used > 0.9


def test_a_fast_link_does_not_overrun_a_receiver_that_stalls_for_a_moment():
    link = Bottleneck(3e9, delay=0.0002)
    link.measure(0.12)
    assert link.measure(0.06).used > 0.8
    link.paths[0].back.down = True
    before = link.source.sent_bytes
    link.measure(0.08)
    assert (link.source.sent_bytes - before) / 1500 * 2304 < DATA_BUFFER  # as the kernel charges for them


def test_a_crowd_gets_a_new_leader_at_once():
    """Most members have the file already, so that the turn of one who wants it comes only every few seconds."""
    room = Room(60, 0.05, CLASSROOM, gather=0.005, delivery="group")
    room.start()
    data = room.data(3_000_000)
    for sink in room.sinks[:57]:
        sink.inbox.files["file"] = data
    room.source.send(data, SendOptions(receivers=60))
    room.run(2)
    controller = room.source.node.links[0].controller
    next(sink for sink in room.sinks if sink.node.context.id == controller.leader.id).stop()
    room.run(1)
    before = controller.sent
    room.run(1)
    assert 8 * (controller.sent - before) > 0.5 * CLASSROOM.group_capacity(1500)
