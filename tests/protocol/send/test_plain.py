"""A fast link gets most symbols plain, which must cost no packets."""

import pytest

from tests.protocol.nets import Net, sent_kinds

FAST, SIZE, SYMBOL = 250e6, 390_000, 128


def run(hops, way, **options):
    net = Net(rate=FAST)
    hosts, data = net.chain(hops, way), net.data(SIZE)
    status = net.transfer(hosts[0], data, symbol_size=SYMBOL, **options)
    assert hosts[-1].inbox.files == {"file": data}
    return status, hosts


@pytest.mark.parametrize(("hops", "way"), [(1, {"loss": 0.05}), (1, {"loss": 0.2, "burst": 20}), (2, {"loss": 0.1})])
def test_mostly_plain_generations_need_hardly_any_packet_beyond_their_size(hops, way):
    status, hosts = run(hops, way)
    assert 0.8 < status.sent["uncoded"].packets / (SIZE / SYMBOL) < 0.9
    assert status.sent["encoded"].width <= 120 * status.sent["encoded"].packets
    for host in hosts[1:]:
        (received,) = host.node.status(host.node.context.now).transfers
        assert received.generations >= 3 and received.overhead_packets < 4 * received.generations
    for relay in hosts[1:-1]:
        assert {"forwarded", "reencoded"} <= sent_kinds(relay) <= {"forwarded", "reencoded", "uncoded"}


@pytest.mark.parametrize("options", [{"mode": "spread"}, {"width": 40}])
def test_a_mode_or_a_narrow_width_that_was_asked_for_is_kept(options):
    status, _ = run(1, {"loss": 0.05}, **options)
    assert set(status.sent) == {"encoded"}
    assert status.sent["encoded"].width <= options.get("width", 60) * status.sent["encoded"].packets


def test_a_one_way_send_codes_everything_since_its_failure_probability_assumes_so():
    net = Net(rate=FAST)
    source, _ = net.chain(1)
    assert set(net.transfer(source, net.data(100_000), feedback=False, symbol_size=SYMBOL).sent) == {"encoded"}


def test_a_path_that_swallows_the_widened_packets_gets_narrow_ones():
    net = Net(rate=FAST)
    source, sink = net.chain(1, {"loss": 0.05})
    data = net.data(2_600_000)
    net.paths[0].forth.mtu = 1371
    status = net.transfer(source, data)
    assert sink.inbox.files == {"file": data} and "uncoded" in status.sent
    assert status.sent["encoded"].width < 110 * status.sent["encoded"].packets
