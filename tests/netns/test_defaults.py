"""Nodes that are given no address."""

import pytest

from tests.netns.harness import wait_for

GROUP = "239.77.0.1"


def filter_multicast(host):
    rule = "type filter hook prerouting priority 0; ip daddr 224.0.0.0/4 drop;"
    host.run("nft", "-f", "-", script=f"table ip filtered {{ chain in {{ {rule} }}; }}\n")


def test_sinks_are_found_on_every_interface_and_data_goes_only_to_them(network, nodes):
    a, b, c, d = network.hosts("a b c d")
    wire, air, empty = network.lan("wire", a, b), network.lan("air", a, c), network.lan("empty", a, d)
    nodes.sink(a, None), nodes.sink(b, None), nodes.sink(c, GROUP)
    file = nodes.file()
    nodes.expect_delivery(nodes.source(a, file, None, "--receivers", 3, "--rate", "100mbit"), file, a, b, c)
    assert max(wire.sent(a), air.sent(a)) < 1_600_000
    assert empty.sent(a) < 200_000
    direct = nodes.file(1000, "direct")
    nodes.expect_delivery(nodes.source(a, direct, wire.ipv6(b)), direct, b)


@pytest.mark.parametrize(("filtered", "most"), [("bc", 1.6), ("b", 3.2)])
def test_broadcast_finds_those_whom_multicast_does_not(network, nodes, filtered, most):
    a, b, c = network.hosts("a b c")
    lan = network.lan("air", a, b, c)
    for host in (b, c):
        if host.name in filtered:
            filter_multicast(host)
        nodes.sink(host, None if host.name in filtered else GROUP)
    file = nodes.file(2_000_000)
    nodes.expect_delivery(nodes.source(a, file, None, "--receivers", 2, "--rate", "50mbit"), file, b, c)
    assert lan.sent(a) < most * 2_000_000
    tiny = nodes.file(10, "tiny")
    nodes.expect_delivery(nodes.source(a, tiny, None, "--receivers", 2), tiny, b, c)


def test_each_end_says_why_they_do_not_meet(network, nodes):
    a, b, c = network.hosts("a b c")
    lan = network.lan("air", a, b, c)
    sinks = nodes.sink(b, "239.9.0.1"), nodes.sink(c, GROUP, "--interface", "lo")
    file = nodes.file(10)
    source = nodes.source(a, file, None, "--timeout", 3)
    wait_for(lambda: f"pncd at {lan.ipv4(a)} is sending by broadcast" in sinks[0].log.read_text(), "a warning")
    assert source.wait(10) == 1
    assert f"no answer from {GROUP}:7077 on air" in source.log.read_text()
    assert list(nodes.out(b).glob("payload")) == list(nodes.out(c).glob("payload")) == []
