"""Sources that were given no number of sinks, and what a source says of its wait."""

import pytest

from pncd.protocol.options import SendOptions
from tests.protocol.nets import SMALL, SMALL_CHUNK, Net


def states(status):
    return {receiver.name: receiver.state for receiver in status.receivers}


def test_everybody_who_joins_is_waited_for():
    net = Net(rate=1e6)
    a, (early, late) = net.star(2, loss=0.1)
    net.start(late)
    source = a.send(net.data(800_000), SendOptions(everybody=True, **SMALL))
    net.run(7)
    assert not early.inbox.files
    late.start()
    status = net.finish(source)
    assert (status.state, status.expected, states(status)) == ("done", 2, {"b0": "done", "b1": "done"})


def test_one_who_joined_and_vanished_is_named():
    net = Net(rate=1e6)
    a, (_, gone) = net.star(2)
    net.start()
    source = a.send(net.data(300_000), SendOptions(everybody=True, **SMALL))
    net.run(1)
    gone.kill()
    net.run(30)
    assert 85 < source.status().gives_up_in < 100
    assert "1 of 2 confirmed; b1 lacks" in net.finish(source).detail


def test_an_open_source_admits_sinks_for_as_long_as_it_runs():
    net = Net()
    a, sinks = net.star(2)
    a.start()
    source = a.send(net.data(50_000), SendOptions(keep_open=True, **SMALL))
    for sink in sinks:
        net.run(150)
        assert source.result is None and source.status().gives_up_in is None
        sink.start()
    net.run(2)
    source.stop("stopped")
    status = net.finish(source)
    assert (status.state, states(status)) == ("done", {"b0": "done", "b1": "done"})


@pytest.mark.parametrize("joined", [0, 2])
def test_stopping_an_open_source_fails_unless_all_have_confirmed(joined):
    net = Net(rate=1e6)
    a, sinks = net.star(2)
    a.start()
    source = a.send(net.data(300_000), SendOptions(keep_open=True, **SMALL))
    for sink, seconds in zip(sinks[:joined], (10, 1), strict=False):
        sink.start()
        net.run(seconds)
    source.stop("stopped")
    status = net.finish(source)
    assert (status.state, sorted(states(status).values())) == ("failed", ["active", "done"][:joined])


def test_both_ends_count_what_a_sink_had_before():
    net = Net(rate=1e6)
    a, b = net.chain(1)
    data = net.data(20 * SMALL_CHUNK)
    had = net.attempt(a, data, timeout=1.5, **SMALL).done
    net.run(1)
    status = net.transfer(a, data, **SMALL)
    assert 0 < had <= status.found == b.ended[-1].report.transfer.found < len(data)
    assert net.transfer(a, data, **SMALL).found == len(data)
