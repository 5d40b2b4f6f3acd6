"""Real nodes deliver a file by every kind of address, and through every shape of network."""

import time

import pytest

from tests.netns.harness import wait_for

GROUP = "239.9.0.1"
RATE = ("--rate", "20mbit")


@pytest.mark.parametrize("kind", ["ipv4", "ipv6", "link_local"])
def test_unicast(network, nodes, kind):
    a, b = network.hosts("a b")
    address = getattr(network.lan("air", a, b, loss=0.1), kind)(b) + "%air" * (kind == "link_local")
    nodes.sink(b, address)
    path = nodes.file()
    nodes.expect_delivery(nodes.source(a, path, address), path, b)


@pytest.mark.parametrize("group", [GROUP, "[ff15::9:1]:7100", "ff02::9:1%air", "10.9.1.255", "255.255.255.255"])
def test_one_stream_serves_a_group(network, nodes, group):
    a, *sinks = network.hosts("a b c d")
    lan = network.lan("air", a, *sinks, loss=0.1)
    for sink in sinks:
        nodes.sink(sink, group)
    path = nodes.file(2_000_000)
    nodes.expect_delivery(nodes.source(a, path, group, "--receivers", 3, *RATE), path, *sinks)
    assert lan.sent(a) < 2 * path.stat().st_size  # a copy for each would take over three times the size


def test_fan_out_in_two_families(network, nodes):
    a, b, c = network.hosts("a b c")
    lan = network.lan("air", a, b, c, loss=0.1)
    nodes.sink(b, ":7077")
    nodes.sink(c, ":7077")
    path = nodes.file()
    nodes.expect_delivery(nodes.source(a, path, lan.ipv4(b), "--to", lan.ipv6(c), "--receivers", 2), path, b, c)


def test_hosts_with_several_interfaces(network, nodes):
    a, b = network.hosts("a b")
    wire = network.lan("wire", a, b)
    network.lan("air", a, b, loss=0.1)
    a.ip("route add 224.0.0.0/4 dev wire")
    nodes.sink(b, GROUP)
    path = nodes.file()
    nodes.expect_delivery(nodes.source(a, path, GROUP, "--interface", "air", *RATE), path, b)
    assert wire.sent(a) < 10_000


def test_a_sink_with_several_addresses_answers_from_the_right_one(network, nodes):
    a, b = network.hosts("a b")
    network.lan("air", a, b, loss=0.1)
    b.ip("address add 10.9.1.99/24 dev air")
    rule = "meta l4proto udp ip saddr != 10.9.1.99 drop"  # all that connection tracking would let back in
    a.run("nft", "-f", "-", script=f"table ip wall {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}\n")
    nodes.sink(b, ":7077")
    path = nodes.file()
    nodes.expect_delivery(nodes.source(a, path, "10.9.1.99"), path, b)


def test_ttl_reaches_the_wire(network, nodes):
    a, b = network.hosts("a b")
    network.lan("air", a, b)
    rule = "meta l4proto udp ip ttl != 7 drop"
    b.run("nft", "-f", "-", script=f"table ip wall {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}\n")
    nodes.sink(b, GROUP)
    path = nodes.file(10_000)
    nodes.expect_delivery(nodes.source(a, path, GROUP, "--ttl", 7), path, b)


def test_a_chain_that_changes_family_and_keeps_a_copy(network, nodes):
    a, r, s, b = network.hosts("a r s b")
    first, second = network.lan("first", a, r, loss=0.3), network.lan("second", r, s, loss=0.3)
    third = network.lan("third", s, b, loss=0.3)
    nodes.relay(r, first.ipv4(r), second.ipv6(s), *RATE)
    nodes.relay(s, second.ipv6(s), third.ipv4(b), "--out", nodes.out(s), *RATE)
    nodes.sink(b, third.ipv4(b))
    path = nodes.file(2_000_000)
    nodes.expect_delivery(nodes.source(a, path, first.ipv4(r), "--receivers", 2, *RATE), path, s, b)


def test_a_tree_of_groups_and_fan_out(network, nodes):
    a, r, s, b, c, d, e = network.hosts("a r s b c d e")
    network.lan("trunk", a, r, s, loss=0.1)
    network.lan("left", r, b, c, loss=0.2)
    right = network.lan("right", s, d, e, loss=0.2)
    nodes.relay(r, f"{GROUP}%trunk", "ff02::9:2%left", *RATE)
    nodes.relay(s, GROUP, right.ipv4(d), "--to", right.ipv4(e), "--interface", "trunk", *RATE)
    for sink, address in ((b, "ff02::9:2"), (c, "ff02::9:2"), (d, ":7077"), (e, ":7077")):
        nodes.sink(sink, address)
    path = nodes.file()
    nodes.expect_delivery(nodes.source(a, path, GROUP, "--receivers", 4, *RATE), path, b, c, d, e)


def test_relays_that_hear_their_own_group_make_no_loop(network, nodes):
    a, r, s, b = network.hosts("a r s b")
    lan = network.lan("air", a, r, s, b, loss=0.1)
    lan.lose(b, 1, sender=a)
    for relay in (r, s):
        nodes.relay(relay, GROUP, GROUP, *RATE)
    nodes.sink(b, GROUP)
    path = nodes.file()
    nodes.expect_delivery(nodes.source(a, path, GROUP, *RATE), path, b)

    def quiet():
        before = lan.sent(r) + lan.sent(s)
        time.sleep(0.5)
        return lan.sent(r) + lan.sent(s) - before < 20_000

    wait_for(quiet, "the relays to fall quiet")
    assert max(lan.sent(r), lan.sent(s)) < 3 * path.stat().st_size


def test_a_sink_gains_from_hearing_both_source_and_relay(network, nodes):
    a, r, b = network.hosts("a r b")
    lan = network.lan("air", a, r, b)
    lan.lose(b, 0.5, sender=a)
    nodes.relay(r, GROUP, GROUP, "--rate", "10mbit")
    nodes.sink(b, GROUP)
    path = nodes.file(3_000_000)
    nodes.expect_delivery(nodes.source(a, path, GROUP, "--rate", "10mbit"), path, b)
    assert lan.sent(a) + lan.sent(r) < 2 * path.stat().st_size  # less than the source alone, or a whole copy from each


def test_sources_share_a_group(network, nodes):
    a, z, b, c = network.hosts("a z b c")
    network.lan("air", a, z, b, c, loss=0.1)
    nodes.sink(b, GROUP)
    nodes.sink(c, GROUP)
    paths = [nodes.file(2_000_000, name) for name in ("one", "two", "three")]
    flags = ("--receivers", 2, "--rate", "10mbit")
    sources = [nodes.source(host, path, GROUP, *flags) for host, path in zip((a, a, z), paths, strict=True)]
    for source, path in zip(sources, paths, strict=True):
        nodes.expect_delivery(source, path, b, c)


def test_a_late_joiner_behind_a_relay_that_has_finished(network, nodes):
    a, r, early, late = network.hosts("a r early late")
    first = network.lan("first", a, r, loss=0.1)
    network.lan("second", r, early, late, loss=0.1)
    nodes.relay(r, first.ipv4(r), f"{GROUP}%second", "--rate", "50mbit")
    nodes.sink(early, GROUP)
    path = nodes.file(5_000_000)
    source = nodes.source(a, path, first.ipv4(r), "--receivers", 2, "--rate", "50mbit")
    wait_for((nodes.out(early) / path.name).exists, "the first sink to finish")
    assert source.poll() is None
    nodes.sink(late, GROUP)
    nodes.expect_delivery(source, path, early, late)
