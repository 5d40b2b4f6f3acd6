"""Real nodes that listen to a group take unicast from its sender."""

import pytest

WALL = """table inet wall {{ chain in {{ type filter hook input priority 0;
    ct state established accept; udp {side} 7077 accept; meta l4proto udp drop; }}; }}\n"""


@pytest.mark.parametrize("group", ["ff02::9:1%air", "10.9.1.255", None])
def test_copies_pass_the_firewalls_that_the_manual_describes(network, nodes, group):
    a, *sinks = network.hosts("a b c")
    lan = network.lan("air", a, *sinks)
    a.run("nft", "-f", "-", script=WALL.format(side="sport"))
    sinks[0].run("nft", "-f", "-", script=WALL.format(side="dport"))
    for sink in sinks:
        nodes.sink(sink, group)
    path = nodes.file()
    source = nodes.source(a, path, group, "--receivers", 2, "--delivery", "unicast")
    nodes.expect_delivery(source, path, *sinks)
    assert "delivered by unicast" in source.log.read_text()
    assert lan.sent(a) > 2 * path.stat().st_size
