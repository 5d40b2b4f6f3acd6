"""Whom a source waits for, and whom it gives up."""

import io

import pytest

from pncd.protocol.options import SendOptions
from pncd.service.summary import headline
from tests.protocol.nets import SMALL, SMALL_CHUNK, Net

JOINED = {"wait_for_joined": True, **SMALL}


def warnings(host):
    return [notice.text for notice in host.notices if notice.topic == "given up"]


def slow_and_fast(**options):
    net = Net(rate=1e6)
    a, (_, slow) = net.star(2)
    net.paths[1].forth = net.way(0.8)
    data = net.data(30 * SMALL_CHUNK)
    return net.transfer(a, data, **options), a, slow.inbox.files == {"file": data}


def test_a_slow_sink_that_joined_is_waited_for():
    status, _, delivered = slow_and_fast(**JOINED)
    assert delivered
    assert status.given_up == []


def test_a_sink_beyond_the_number_asked_for_is_named():
    status, a, delivered = slow_and_fast(receivers=1, **SMALL)
    assert not delivered
    assert status.given_up == ["b1"]
    assert headline(status).endswith("confirmed by b0, gave up on b1")
    assert "beyond the --receivers" in warnings(a)[0]


@pytest.mark.parametrize("seed", range(5))
def test_a_small_file_waits_for_the_rest_of_a_group_to_join(seed):
    net = Net(seed)
    a, sinks = net.star(6, loss=0.4)
    net.start()
    a.node.links[0].route.group = True
    net.transfer(a, b"small", **JOINED)
    assert [sink.inbox.files for sink in sinks] == [{"file": b"small"}] * 6


@pytest.mark.parametrize(("fate", "why", "within"), [("dead", "been silent", 15), ("stuck", "no progress", 35)])
def test_a_sink_that_stops_is_given_up_and_named(fate, why, within):
    net = Net(rate=2e6)
    a, (_, other) = net.star(2)
    net.start()
    source = a.send(net.data(30 * SMALL_CHUNK), SendOptions(**JOINED))
    net.run(0.5)
    if fate == "dead":
        other.kill()
    else:
        other.job_time = 1e6
    status = net.finish(source, within)
    assert (status.state, status.given_up) == ("done", ["b1"])
    assert why in warnings(a)[0]


def test_sinks_behind_a_narrow_hop_are_worth_a_new_start_and_earlier_confirmations_count():
    net = Net(rate=5e6)
    a, (wide, narrow) = net.star(2)
    net.paths[1].forth.mtu = 1280
    net.start()
    data = net.data(100_000)
    first = a.send(data, SendOptions(wait_for_joined=True))
    assert net.finish(first, 10).state == "failed"
    assert first.source.max_datagram <= 1280 - 48
    wide.kill()
    second = a.send(data, SendOptions(receivers=2, symbol_size=1024))
    second.downstream.inherit(first.downstream)
    assert net.finish(second, 10).state == "done"
    assert wide.inbox.files == narrow.inbox.files == {"file": data}


@pytest.fixture
def stream(monkeypatch):
    """Three sinks, a second into a stream that is five times what its source can keep."""
    monkeypatch.setattr("pncd.protocol.transfer.stream.MOST_HELD", 8)

    def start(**options):
        net = Net(rate=2e6)
        a, sinks = net.star(3)
        net.start()
        data = net.data(40 * SMALL_CHUNK)
        source = a.send(io.BytesIO(data).readinto, SendOptions(**SMALL, **options))
        net.run(1)
        return net, source, sinks, {"stdin": data}

    return start


@pytest.mark.parametrize(("options", "state"), [({"receivers": 3}, "failed"), ({"wait_for_joined": True}, "done")])
def test_a_dead_sink_does_not_stall_a_stream(stream, options, state):
    net, source, sinks, whole = stream(**options)
    sinks[2].kill()
    status = net.finish(source, 16)
    assert (status.state, status.given_up) == (state, ["b2"])
    assert sinks[0].inbox.files == sinks[1].inbox.files == whole


def test_a_stream_waits_out_a_short_blackout_and_any_that_takes_all_sinks(stream):
    net, source, sinks, whole = stream(receivers=3)
    for paths, seconds in ((net.paths[:1], 6), (net.paths, 15)):
        for down in (True, False):
            for path in paths:
                path.forth.down = path.back.down = down
            net.run(seconds if down else 0.5)
    assert net.finish(source).state == "done"
    assert [sink.inbox.files for sink in sinks] == [whole] * 3


@pytest.mark.parametrize("feedback", [True, False])
def test_what_cannot_start_again_crosses_a_later_hop_of_1280_bytes(feedback):
    net = Net()
    a, relay, b = net.host("a"), net.host("r"), net.host("b", sink=True)
    net.link(a, relay)
    net.link(relay, b, mtu=1280 - 20)  # The simulator counts IPv4's header, and IPv6's is 20 bytes longer.
    data = net.data(1_500_000)
    net.transfer(a, io.BytesIO(data).readinto if feedback else data, "stdin", feedback=feedback)
    net.run(3, lambda: b.ended)
    assert b.inbox.files == {"stdin": data}
