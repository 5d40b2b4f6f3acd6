"""Sharing sinks, as real processes with real disks."""

import signal

from tests.cli.processes import ssh_key
from tests.netns.harness import PATIENCE, wait_for
from tests.netns.nodes import same_content

GROUP = "239.77.0.1"


def arrives(nodes, file, *hosts):
    wait_for(lambda: all(same_content(file, nodes.out(host) / file.name) for host in hosts), f"{file.name} to spread")


def test_a_signed_transfer_gets_out_of_range_through_a_sharer_that_trusts_anybody(network, nodes):
    a, near, far = network.hosts("a near far")
    lan = network.lan("air", a, near, far, mbit=30)
    lan.lose(far, 1, a)
    lan.lose(a, 1, far)
    ssh_key(network.directory / "id")
    nodes.sink(near, GROUP, "--share")
    nodes.sink(far, GROUP, "--trust", network.directory / "id.pub")
    unsigned, signed = nodes.file(1000, "unsigned"), nodes.file()
    assert nodes.source(a, unsigned, GROUP, "--receivers", 2, "--timeout", 2).wait(PATIENCE) == 1
    source = nodes.source(a, signed, GROUP, "--receivers", 2, "--sign", network.directory / "id")
    nodes.expect_delivery(source, signed, near, far)
    assert not (nodes.out(far) / "unsigned").exists()


def test_a_sharer_serves_from_disk_after_a_restart_and_on_another_network(network, nodes):
    a, carrier, late, abroad = network.hosts("a carrier late abroad")
    school, home = network.lan("wlan0", a, carrier, late), network.lan("wlan1", abroad)
    first, file = nodes.sink(carrier, None, "--share"), nodes.file()
    nodes.expect_delivery(nodes.source(a, file, None, "--receivers", 1), file, carrier)
    first.terminate()
    assert first.wait(PATIENCE) == 0
    nodes.sink(carrier, None, "--share")
    assert nodes.sink(late, None, "--once").wait(PATIENCE) == 0
    arrives(nodes, file, late)
    nodes.sink(abroad, None)
    nodes.settle()
    school.unplug(carrier)
    home.plug(carrier)
    arrives(nodes, file, abroad)


def test_ctrl_c_at_the_source_recalls_the_transfer(network, nodes):
    a, sharer, late = network.hosts("a sharer late")
    network.lan("air", a, sharer, late)
    sink, recalled, kept = nodes.sink(sharer, GROUP, "--share"), nodes.file(1000, "recalled"), nodes.file(1000, "kept")
    source = nodes.source(a, recalled, GROUP, "--receivers", 2)
    arrives(nodes, recalled, sharer)
    source.send_signal(signal.SIGINT)
    wait_for(lambda: "recalled was recalled" in sink.log.read_text(), "the recall")
    nodes.expect_delivery(nodes.source(a, kept, GROUP), kept, sharer)
    nodes.sink(late, GROUP)
    arrives(nodes, kept, late)
    assert not (nodes.out(late) / "recalled").exists()


def test_a_sharer_on_two_networks_joins_them(network, nodes):
    a, both, far = network.hosts("a both far")
    network.lan("wlan0", a, both)
    network.lan("wlan1", both, far)
    nodes.sink(both, GROUP, "--share")
    nodes.sink(far, GROUP)
    file = nodes.file()
    nodes.expect_delivery(nodes.source(a, file, GROUP, "--receivers", 2), file, both, far)
