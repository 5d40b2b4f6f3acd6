"""Senders on one channel spend no air on what a listener has from somebody else."""

from pncd.lab.sim.radio import Radio
from pncd.protocol.options import SendOptions, Trial
from pncd.protocol.transfer import testdata
from tests.lab.rooms import FIELD, Room, far_from_source
from tests.protocol.nets import Net

SIZE = 2_600_000


def packets(room, *names):
    return sum(room[name].sent_bytes for name in names) / SIZE


def test_a_relay_adds_only_what_the_sink_did_not_overhear():
    room = Room(["b"], far_from_source(["b"], 0.45, 0.1), FIELD, relays=["r"])
    room.spread(SIZE)
    assert packets(room, "a") < 1.35
    assert 0.35 < packets(room, "r") < 0.6  # where one that is not overheard needs 1.11


def test_a_relay_keeps_quiet_where_the_source_is_heard_as_well():
    room = Room(["b"], 0.1, FIELD, relays=["r"])
    room.spread(SIZE)
    assert packets(room, "r") < 0.1


def test_relays_in_parallel_send_no_more_than_one():
    sent = []
    for relays in ["r0"], ["r0", "r1", "r2"]:
        room = Room(["b"], far_from_source(["b"], 1.0, 0.2), FIELD, relays=relays)
        room.spread(SIZE)
        sent.append(packets(room, "a", *relays))
    assert sent[1] < 1.12 * sent[0]


def test_the_source_stops_paying_for_the_back_row():
    room = Room(5, far_from_source(["b3", "b4"], 0.75, 0.1), Radio(group_rate=6e6, unicast_rate=6e6), share=True)
    room.spread(SIZE)
    assert packets(room, "a") < 1.5  # where the back row alone needs 4
    assert packets(room, "a", *(sink.name for sink in room.sinks)) < 2.5


def test_a_field_tests_relay_has_not_failed_because_the_sink_confirmed_past_it():
    net = Net()
    a, relay, b = net.host("a"), net.host("r", allow_fieldtest=True), net.host("b", sink=True, allow_fieldtest=True)
    net.link(a, relay, b)
    net.link(relay, b)[0].back.down = True
    net.start()
    source = a.send(testdata.TestData(100_000), SendOptions(trial=Trial()))
    assert net.finish(source).state == "done"
    assert {report.name: report.transfer.state for report in source.result.others} == {"r": "active", "b": "done"}
