"""Sends that nobody confirms, or that cannot start again, on networks that get in their way."""

import pytest

from tests.netns.harness import PATIENCE, wait_for
from tests.netns.nodes import same_content

ONE_WAY = ("--feedback", "none", "--rate", "20mbit")


def cut_cable(network, lan, host):
    network.host("switch").ip(f"link set {lan.port(host)} down")
    wait_for(lambda: host.link(lan.name)["operstate"] != "UP", "the carrier to go")


@pytest.mark.parametrize(
    ("fault", "cause"), [("down", "unreachable"), ("cable", "no carrier"), ("absent", "finds no host at")]
)
def test_a_send_that_cannot_leave_fails_with_the_cause(network, nodes, fault, cause):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    if fault == "cable":
        cut_cable(network, lan, a)
    else:
        lan.down(a if fault == "down" else b)
    source = nodes.source(a, nodes.file(10_000), lan.ipv4(b), *ONE_WAY, "--timeout", 1)
    assert source.wait(PATIENCE) == 1
    assert cause in " ".join(source.log.read_text().split())


def test_an_outbox_records_an_entry_only_once_the_link_is_back(network, nodes):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    nodes.sink(b, lan.ipv4(b))
    (network.directory / "box").mkdir()
    path, record = nodes.file(100_000, "box/entry"), network.directory / "box/.pncd-sent.jsonl"

    def is_recorded():
        return record.exists() and "entry" in record.read_text()

    lan.down(a)
    source = nodes.source(a, f"--outbox={path.parent}", lan.ipv4(b), "--outbox-settle", "100ms", *ONE_WAY)
    wait_for(lambda: "unreachable" in source.log.read_text(), "the cause in the log")
    assert not is_recorded()
    lan.up(a)
    wait_for(lambda: is_recorded() and same_content(path, nodes.out(b) / path.name), "the entry to be sent")


@pytest.mark.parametrize("middle", ["relay", "router"])
def test_a_stream_and_a_one_way_send_cross_a_later_hop_of_1280_bytes(network, nodes, middle):
    a, r, b = network.hosts("a r b")
    near, far = network.lan("near", a, r), network.lan("far", r, b, mtu=1280, loss=0.03)
    if middle == "relay":
        nodes.relay(r, near.ipv4(r), far.ipv6(b))
    else:
        near.gateway(a, r)
        far.gateway(b, r)
    to = near.ipv4(r) if middle == "relay" else far.ipv6(b)
    nodes.sink(b, far.ipv6(b))
    path = nodes.file()
    assert nodes.source(a, path, to, *ONE_WAY, "--expect-loss", "20%").wait(PATIENCE) == 0
    wait_for(lambda: same_content(path, nodes.out(b) / path.name), "the one-way copy")

    with path.open("rb") as stream:
        source = nodes.source(a, "-", to, stdin=stream)
    assert source.wait(PATIENCE) == 0
    assert same_content(path, nodes.out(b) / "stdin")
