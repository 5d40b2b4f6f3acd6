"""What a one-way source counts as sent."""

import io
from itertools import chain, repeat

import pytest

from pncd.protocol.options import SendOptions
from tests.protocol.nets import SMALL, SMALL_CHUNK, Net

ONE_WAY = {"feedback": False, "expect_loss": 0.01, **SMALL}


def pull_cable(net, host, port, path, seconds):
    """As the shell reports it: what was sent in the 20 ms before it noticed is lost too."""
    link, before = host.node.links[port], host.node.links[port].bytes
    path.forth.down, link.route.unsure = True, 1 << 40
    net.run(0.02)
    link.route.obstacle, link.route.unsure, link.route.outages = "no carrier", 0, link.route.outages + 1

    def plug():
        path.forth.down, link.route.obstacle = False, ""

    net.at(net.now + seconds, plug)
    return link.bytes - before


@pytest.mark.parametrize("streamed", [False, True])
def test_it_waits_while_nothing_can_leave_and_makes_up_for_what_did_not(streamed):
    net = Net(rate=5e6)
    a, b = net.chain(1)
    net.start()
    data = net.data(12 * SMALL_CHUNK)
    source = a.send(io.BytesIO(data).readinto if streamed else data, SendOptions(**ONE_WAY), "stdin")
    for _ in range(6):
        net.run(0.07)
        pull_cable(net, a, 0, net.paths[0], 1)
        net.run(1)
    assert net.finish(source).state == "done"
    net.run(1)
    assert b.inbox.files == {"stdin": data}


@pytest.mark.parametrize("content", [b"file", io.BytesIO().readinto])
@pytest.mark.parametrize("options", [{}, {"timeout": 5}, {"timeout": 5, "repeat": 0}])
def test_it_fails_with_the_cause_if_nothing_leaves(content, options):
    net = Net()
    a, _ = net.chain(1)
    net.start()
    a.node.links[0].route.obstacle = "no carrier"
    status = net.attempt(a, content, **ONE_WAY, **options)
    assert (status.state, status.done) == ("failed", 0)
    assert status.detail.endswith("; no carrier")


@pytest.mark.parametrize("streamed", [False, True])
def test_a_dead_link_does_not_hold_up_the_other(streamed, monkeypatch):
    monkeypatch.setattr("pncd.protocol.transfer.stream.MOST_HELD", 4)
    net = Net()
    a, b, c = net.host("a"), net.host("b", sink=True), net.host("c", sink=True)
    net.link(a, b), net.link(a, c)
    net.start()
    a.node.links[1].route.obstacle = "no carrier"
    data = net.data(12 * SMALL_CHUNK)
    source = a.send(io.BytesIO(data).readinto if streamed else data, SendOptions(**ONE_WAY), "stdin")
    assert net.run(12, lambda: b.inbox.files == {"stdin": data})
    status = net.finish(source)
    assert status.state == "failed"
    assert "no carrier" in status.detail


@pytest.mark.parametrize("rate", [1e6, 100e6, 5e9])
@pytest.mark.parametrize(("size", "lost"), [(1, 20), (50_000, 20), (500_000, 20), (500_000, 180)])
def test_losing_the_first_datagrams_is_within_the_allowance(rate, size, lost):
    net = Net(rate=rate)
    a, b = net.chain(1)
    net.paths[0].forth.loss = chain(repeat(True, lost), repeat(False)).__next__
    data = net.data(size)
    net.transfer(a, data, feedback=False, expect_loss=0.3)
    net.run(1)
    assert b.inbox.files == {"file": data}
