"""A transfer gets to everybody, over as few senders as it takes."""

import pytest

from pncd.lab.sim.radio import Radio
from pncd.protocol.options import SendOptions
from tests.lab.rooms import Room, far_from_source
from tests.protocol.room.segment import RATE, Segment

SIZE = 1_500_000
CODE = {"generation_size": 256}


def spread(room, size=SIZE, **options):
    data = room.data(size)
    status = room.transfer(room.source, data, **{"receivers": len(room.sinks), **CODE, **options})
    room.wait_for(data, room.sinks, 0)
    return status


def shared(sink):
    return sink.node.context.totals["shared"]


def test_where_all_hear_the_source_alike_sharing_costs_next_to_nothing():
    cost = []
    for share in False, True:
        room = Segment(5, share=share)
        spread(room)
        cost.append(room.sent())
    assert cost[1] < 1.06 * cost[0]


@pytest.mark.parametrize("seed", [0, 6, 8])
def test_on_wifi_the_back_row_is_repaired_by_a_neighbour(seed):
    """The neighbour only announces at first, and must not take the source's queue for the limit of its own link."""
    loss, radio = far_from_source(["b3", "b4"], 0.75, 0.1), Radio(unicast_rate=6e6)
    room = Room(5, loss, radio, share=True, seed=seed, gather=0.005)
    room.start(room.source)
    room.run(2)
    assert room.spread(2_500_000) < 1.45 * room.floor(2_500_000, (2 - 0.25 / 0.9) / 0.9)


def test_a_corridor_needs_no_relay_and_its_receipts_come_back():
    room = Segment(4, 0.2)
    room.line_up()
    status = spread(room)
    assert room.sent() < 1.25 * 4 * SIZE / 0.8
    assert room.now < 2 + 1.8 * 8 * SIZE / 0.8 / RATE
    assert {r.name: r.served_by for r in status.receivers} == {"b0": "", "b1": "b0", "b2": "b1", "b3": "b2"}
    assert shared(room.sinks[-1]) == 0


def test_one_of_several_neighbours_covers_those_out_of_range():
    room = Segment(7)
    near, far = room.sinks[:4], room.sinks[4:]
    for sink in far:
        room.set_loss(room.source, sink, 1.0)
    spread(room)
    assert SIZE < sum(map(shared, near)) + sum(map(shared, far)) < 1.5 * SIZE / 0.9


def test_a_sink_that_does_not_share_is_served_but_sends_no_data():
    room = Segment(3, plain=["b1", "b2"])
    for sink in room.sinks[1:]:
        room.set_loss(room.source, sink, 1.0)
    spread(room)
    assert shared(room.sinks[0]) > SIZE
    assert room.sinks[1].sent_bytes + room.sinks[2].sent_bytes < 5000


def test_a_sink_that_does_not_share_passes_nothing_on():
    room = Segment(2, plain=["b0"])
    room.line_up()
    status = room.attempt(room.source, room.data(100_000), receivers=2, timeout=5)
    assert status.state == "failed"
    assert not room.sinks[1].inbox.files


def test_another_neighbour_steps_in_when_the_server_falls_silent():
    room = Segment(3, max_rate=10e6)
    far = room.sinks[-1]
    room.set_loss(room.source, far, 1.0)
    room.start()
    data = room.data(SIZE)
    source = room.source.send(data, SendOptions(receivers=2, **CODE))
    assert room.run(10, lambda: max(map(shared, room.sinks)) > SIZE / 4)
    server = max(room.sinks, key=shared)
    server.kill()
    assert room.finish(source).state == "done"
    room.wait_for(data, [sink for sink in room.sinks if sink is not server], 10)


def test_max_rate_caps_a_sharer():
    room = Segment(2, 0.0, max_rate=2e6)
    room.line_up()
    spread(room, 500_000)
    assert 1.2e6 < 8 * room.sinks[0].sent_bytes / room.now < 2.05e6


def leave_short(room, size, **code):
    for sink in room.sinks:
        room.set_loss(room.source, sink, 0.4)
    data = room.data(size)
    room.transfer(room.source, data, feedback=False, expect_loss=0.1, **code)
    return data


def test_sinks_that_a_one_way_source_left_short_finish_from_each_other():
    room = Segment(5, 0.05, rate=25e6)
    data = leave_short(room, SIZE, **CODE)
    room.wait_for(data, room.sinks, 15)
    assert room.sent(room.sinks) * 0.95 < 1.8 * (1 - 0.6 / 0.9) * SIZE


@pytest.mark.parametrize("seed", range(3))
def test_they_send_equal_parts_whoever_hears_first_that_the_source_has_gone(seed):
    room = Segment(5, 0.05, rate=25e6, seed=seed)
    data = leave_short(room, SIZE)
    room.wait_for(data, room.sinks, 15)
    assert max(map(shared, room.sinks)) < 1.4 * sum(map(shared, room.sinks)) / len(room.sinks)


def test_they_do_so_when_the_transfer_is_larger_than_the_window(monkeypatch):
    monkeypatch.setattr("pncd.protocol.receive.window.MOST_SLOTS", 18)  # what the default code gets
    room = Segment(4, 0.05, rate=2e6)
    data = leave_short(room, 50 * 32 * 500, generation_size=32, symbol_size=512)
    assert all(sink.node.transfers[0].receiver.window.spilled.held for sink in room.sinks)
    room.wait_for(data, room.sinks, 20)


@pytest.mark.parametrize("sinks", [2, 3])
def test_sinks_that_lack_too_much_between_them_give_up_and_fall_quiet(sinks):
    room = Segment(sinks, 0.05, rate=25e6)
    for sink in room.sinks:
        room.set_loss(room.source, sink, 0.8)
    room.transfer(room.source, room.data(300_000), feedback=False, expect_loss=0.1, **CODE)
    assert room.run(120, lambda: not any(sink.node.transfers for sink in room.sinks))
    before = room.sent()
    room.run(60)
    assert room.sent() - before < 2000
    assert not any(sink.inbox.files for sink in room.sinks)
