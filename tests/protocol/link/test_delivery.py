"""The choice between one copy for the group and a copy for each member."""

import io
from itertools import groupby

import pytest
from msgspec.structs import replace

from pncd.lab.sim.network import Channel
from pncd.protocol import wire
from pncd.protocol.crypto.sessions import Sealer
from pncd.protocol.link import delivery
from pncd.protocol.link.ways import Member, Rates, cheapest
from pncd.protocol.options import SendOptions, Trial
from pncd.protocol.ports import DIRECT
from pncd.protocol.transfer.testdata import TestData
from pncd.service.delivery_words import delivery_lines
from tests.lab.rooms import CLASSROOM, FAST_CLASSROOM, Room, far_from_source
from tests.protocol.nets import KEY, Net

GATHER = 0.005


def spread(room, size):
    """The seconds that it took, and the source's status."""
    return room.spread(size), room.source.node.status(room.now).transfers[-1]


def way_for(survivals, unicast, kept=1.0, ceiling=float("inf"), copying=False, unreachable=()):
    members = [Member(survival, bytes([n]), n not in unreachable) for n, survival in enumerate(survivals)]
    way = cheapest(members, Rates(5e6, unicast, 0.9, ceiling), copying, kept)
    return [[member.node[0] for member in part] for part in way]


def test_the_costs_of_copies_add_up():
    assert way_for([0.9] * 4, 30e6) == [[0, 1, 2, 3], []]
    assert way_for([0.9] * 6, 30e6) == [[], []]
    assert way_for([0.9] * 6, 30e6, copying=True) == [[0, 1, 2, 3, 4, 5], []]  # too close to switch either way
    assert way_for([0.9] * 4, 30e6, ceiling=10e6) == [[], []]
    assert way_for([0.9] * 4, 30e6, unreachable=[2]) == [[], []]


def test_a_weak_member_waits_only_where_that_pays():
    room = [0.9] * 9 + [0.6]
    assert way_for(room, 15e6) == [[], [9]]
    assert way_for(room, 5e6) == way_for(room, 30e6, kept=None) == way_for(room, 30e6, unreachable=[9]) == [[], []]
    assert way_for(room, 15e6, kept=0.05) == [[], []]  # It would forget what it overhears.


def test_two_sinks_get_copies_and_the_summary_says_why():
    room = Room(2, radio=FAST_CLASSROOM, gather=GATHER)
    seconds, status = spread(room, 3_000_000)
    assert seconds < 0.55 * room.floor(3_000_000, 1 / 0.9)
    chosen, advice = delivery_lines(status)
    assert "by unicast" in chosen
    assert "basic_rates" in advice
    assert all(sink.node.context.drops.replayed == 0 for sink in room.sinks)
    assert all(len(sink.ended[0].report.transfer.upstreams) == 1 for sink in room.sinks)


def test_a_room_keeps_the_group_for_the_price_of_a_few_probes():
    room = Room(5, gather=GATHER)
    _, status = spread(room, 1_200_000)
    assert status.deliveries[0].way == "group"
    assert 0 < room.source.node.links[0].prober.bytes < 30_000


def test_a_weak_member_gets_the_rest_by_unicast():
    loss, radio = far_from_source(["b0"], 0.5, 0.05), replace(CLASSROOM, unicast_rate=54e6)
    seconds, status = spread(Room(6, loss, radio, gather=GATHER), 1_400_000)
    assert status.deliveries[0].way == "mixed"
    assert seconds < 0.88 * spread(Room(6, loss, radio, gather=GATHER, delivery="group"), 1_400_000)[0]


@pytest.mark.parametrize("rate", [None, 5e6])
def test_on_a_wire_no_copies_are_made(rate):
    net = Net(rate=rate)
    source, sinks = net.star(3, loss=0.1, channel=Channel(6e6))
    status = net.transfer(source, net.data(1_500_000), receivers=len(sinks))
    assert status.deliveries[0].unicast_packets == 0
    assert source.node.links[0].prober.bytes < (1 if rate else 120_000)


def test_a_wrong_switch_is_undone_and_not_repeated():
    """The member that is timed has a fast radio, and the other one a very slow one."""
    room = Room(2, 0.0, FAST_CLASSROOM, gather=GATHER)
    room.air.set_loss("a", "b0", lambda: room.random.random() < (0.9 if copying() else 0.05))
    room.start()
    link, ways = room.source.node.links[0], []

    def copying():
        ways.append("group" if link.recipients.group else "copies")
        return not link.recipients.group

    seconds, status = spread(room, 2_500_000)
    assert status.deliveries[0].way == "mixed"
    assert [way for way, _ in groupby(ways)] == ["group", "copies", "group"]
    assert seconds < room.floor(2_500_000, 1.2) + 1.5


def test_it_looks_at_the_group_again(monkeypatch):
    monkeypatch.setattr(delivery, "LOOK_AGAIN", 1.0)
    room = Room(1, radio=replace(CLASSROOM, group_rate=2e6, unicast_rate=6e6), gather=GATHER)
    room.start()
    recipients = room.source.node.links[0].recipients
    source = room.source.send(room.data(2_500_000), SendOptions())
    for group in (False, True, False):
        assert room.run(4, lambda group=group: recipients.group == group)
    assert room.finish(source).state == "done"


@pytest.mark.parametrize("mode", ["auto", "unicast"])
def test_a_released_sink_is_served_by_the_group(mode):
    room = Room(2, radio=FAST_CLASSROOM, delivery=mode, gather=GATHER)
    room["b1"].direct_port = 0
    _, status = spread(room, 600_000)
    assert status.deliveries[0].group_packets > status.symbols
    assert "unicast does not reach b1" in delivery_lines(status)[-1]


@pytest.mark.parametrize("stateful", [True, False])
def test_a_firewall_is_opened_from_the_inside_or_else_the_group_serves(stateful):
    room = Room(1, 0.0, FAST_CLASSROOM, delivery="unicast", gather=GATHER)
    sink, opened = room["b0"], []
    receive, transmit = sink.receive, sink._transmit
    sink.receive = lambda port, *rest: receive(port, *rest) if port != DIRECT or (stateful and opened) else None
    sink._transmit = lambda sent: (opened.append(sent) if sent.port == DIRECT else None, transmit(sent))
    _, status = spread(room, 200_000)
    assert status.deliveries[0].way == ("unicast" if stateful else "group")


def test_a_latecomer_joins_while_the_others_get_copies():
    room = Room(2, radio=FAST_CLASSROOM, delivery="unicast", gather=GATHER)
    room.start(room["b1"])
    data = room.data(1_500_000)
    source = room.source.send(data, SendOptions(receivers=2, generation_size=128))
    room.run(0.3)
    room["b1"].start()
    status = room.finish(source, 3)
    assert room["b0"].inbox.files["file"] == room["b1"].inbox.files["file"] == data
    assert status.deliveries[0].group_packets == 0
    assert room.air.stations["a"].counts["unicast"] < 3 * status.symbols  # b0 gets none once it has finished


def test_a_relay_makes_copies_of_a_stream():
    radio = replace(FAST_CLASSROOM, access_point=None)
    room = Room(2, far_from_source(["b0", "b1"], 1, 0.1), radio, relays=["r"], delivery="unicast", gather=GATHER)
    data = room.data(400_000)
    room.transfer(room.source, io.BytesIO(data).readinto, receivers=2, generation_size=64)
    assert all(sink.inbox.files["stdin"] == data for sink in room.sinks)
    assert room["r"].node.status(room.now).transfers[-1].deliveries[0].way == "unicast"


def test_one_way_and_field_tests_overrule_the_node():
    room = Room(1, rate=4e6, delivery="unicast", allow_fieldtest=True, gather=GATHER)
    ways = [
        room.transfer(room.source, data, **options).deliveries[0].way
        for data, options in [
            (room.data(50_000), {}),
            (room.data(50_000), {"feedback": False}),
            (TestData(50_000), {"trial": Trial(delivery="group")}),
        ]
    ]
    assert ways == ["unicast", "group", "group"]


def test_the_direct_port_is_closed_to_senders_that_the_group_has_not_heard():
    room = Room(1, 0.0)
    room.start()
    stranger, sink, announcements = Sealer(KEY, b"stranger"), room["b0"], []
    link = room.source.node.links[0]
    link.send = lambda message: announcements.append(message) or []
    room.source.send(room.data(1000), SendOptions())
    for message in (announcements[0], wire.Probe(stranger.id, bytes(8), True, padding=bytes(100))):
        datagram = bytes(stranger.seal(message))
        sink.deliver(DIRECT, datagram, len(datagram), "elsewhere")
    assert (sink.node.context.drops.unexpected, sink.feedback_bytes) == (2, 0)


def test_copies_do_not_change_what_members_think_of_the_senders_link():
    """The one that gets them would think it flawless, and the one that does not would think it dead."""
    room = Room(2, 0.3, FAST_CLASSROOM, share=True, gather=GATHER)
    room.start()
    link = room.source.node.links[0]
    room.source.send(room.data(3_000_000), SendOptions(receivers=2))
    assert room.run(3, lambda: link.recipients.copies)
    sessions = [up.session for sink in room.sinks for up in sink.node.transfers[0].receiver.upstreams if not up.peer]
    before = [session.survival() for session in sessions]
    room.air.set_loss("a", "b1", lambda: room.now < back)
    back = room.now + 0.2
    room.run(0.6)
    assert link.recipients.copies
    assert max(before) < 0.8
    assert [session.survival() for session in sessions] == pytest.approx(before, abs=0.04)


def test_no_copies_are_left_over_when_the_last_transfer_ends():
    room = Room(1, 0.0, FAST_CLASSROOM, delivery="unicast", gather=GATHER)
    room.spread(100_000)
    assert not room.source.node.links[0].recipients.copies


def test_copies_for_others_are_no_loss_to_a_member_that_is_done():
    net = Room(["near", "far"], far_from_source(["far"], 0.8, 0.0), FAST_CLASSROOM, gather=GATHER, delivery="unicast")
    net.spread(1_000_000)
    near, far = (sink.node.status(net.now).transfers[-1].upstreams[0] for sink in net.sinks)
    assert near.loss < 0.01
    assert sum(near.bursts.values()) < 5
    assert far.loss == pytest.approx(0.8**7, abs=0.06)


def test_a_train_that_is_lost_is_sent_again():
    room = Room(2, 0.1, FAST_CLASSROOM, gather=GATHER)
    room.start()
    prober = room.source.node.links[0].prober
    send_train, trains = prober.send_train, []

    def lose_the_first(*arguments):
        send_train(*arguments[:-1], arguments[-1] if trains else [])
        trains.append(arguments)

    prober.send_train = lose_the_first
    assert spread(room, 8_000_000)[1].deliveries[0].unicast_packets > 5000
