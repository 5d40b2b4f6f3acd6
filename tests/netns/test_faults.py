"""Real nodes on networks that misbehave: each case ends in delivery, or in a message that names the cause."""

import signal
import subprocess
import time
from pathlib import Path

import pytest

from pncd.protocol.transfer.offer import BULK_SIZE
from tests.netns.harness import PATIENCE, wait_for

GROUP = "239.9.0.1"
RATE = ("--rate", "20mbit")
MAX_LOG_LINES = 30  # thousands of datagrams fail in these tests


def under_way(lan, host):
    start = lan.sent(host)
    wait_for(lambda: lan.sent(host) > start + 300_000, "data to flow")


def assert_short_logs(*processes):
    for process in processes:
        log = process.log.read_text()
        assert "Traceback" not in log
        assert len(log.splitlines()) <= MAX_LOG_LINES


@pytest.mark.parametrize("flags", [RATE, ("--max-rate", "20mbit")], ids=["fixed", "auto"])
def test_periodic_blackouts(network, nodes, flags):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    sink = nodes.sink(b, lan.ipv4(b))
    path = nodes.file(3_000_000)
    source = nodes.source(a, path, lan.ipv4(b), "-g", 128, *flags)  # a blackout swallows whole generations
    under_way(lan, a)
    deadline = time.monotonic() + PATIENCE
    while source.poll() is None and time.monotonic() < deadline:
        for loss, seconds in ((1, 0.2), (0.1, 0.3)):
            lan.lose(a, loss)
            lan.lose(b, loss)
            time.sleep(seconds)
    nodes.expect_delivery(source, path, b)
    assert_short_logs(source, sink)


def test_the_sources_interface_goes_down_and_returns(network, nodes):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b, loss=0.1)
    sink = nodes.sink(b, lan.ipv4(b))
    path = nodes.file(4_000_000)
    source = nodes.source(a, path, lan.ipv4(b), *RATE)
    under_way(lan, a)
    lan.down(a)
    wait_for(lambda: "unreachable" in source.log.read_text(), "the cause in the log")
    lan.up(a)
    nodes.expect_delivery(source, path, b)
    assert_short_logs(source, sink)


def test_a_groups_interfaces_are_made_anew(network, nodes):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    sink = nodes.sink(b, GROUP)
    path = nodes.file(4_000_000)
    source = nodes.source(a, path, GROUP, "--interface", "air", *RATE)
    under_way(lan, a)
    for change in (lan.unplug, lan.plug):
        change(a)
        change(b)
    nodes.expect_delivery(source, path, b)
    assert_short_logs(source, sink)


def test_nobody_is_there(network, nodes):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    source = nodes.source(a, nodes.file(), lan.ipv4(b), "--timeout", 2, *RATE)
    assert source.wait(PATIENCE) != 0
    assert b.counter("Udp", "NoPorts") > 0
    assert lan.sent(a) < 100_000  # announcements, and no data
    assert "0 of 1" in source.log.read_text()
    assert_short_logs(source)


def test_a_sink_dies_and_another_run_takes_over(network, nodes):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b, loss=0.1)
    sink = nodes.sink(b, lan.ipv4(b))
    path = nodes.file(4_000_000)
    source = nodes.source(a, path, lan.ipv4(b), *RATE)
    under_way(lan, a)
    sink.kill()
    wait_for(lambda: a.counter("Icmp", "InDestUnreachs"), "the dead port to be reported")
    nodes.sink(b, lan.ipv4(b))
    nodes.expect_delivery(source, path, b)
    assert_short_logs(source)


def test_a_sink_that_dies_is_named(network, nodes):
    a, doomed = network.hosts("a doomed")
    lan = network.lan("air", a, doomed)
    sink = nodes.sink(doomed, lan.ipv4(doomed))
    path = nodes.file(10_000_000)
    source = nodes.source(a, path, lan.ipv4(doomed), "--timeout", 3, *RATE)
    under_way(lan, a)
    sink.kill()
    assert source.wait(PATIENCE) != 0
    assert "doomed" in source.log.read_text()
    assert not (nodes.out(doomed) / path.name).exists()
    assert_short_logs(source)


def test_symbols_shrink_to_the_first_hop(network, nodes):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b, loss=0.1, mtu=576)
    nodes.sink(b, lan.ipv4(b))
    path = nodes.file()
    nodes.expect_delivery(nodes.source(a, path, lan.ipv4(b), *RATE), path, b)
    assert a.counter("Ip", "FragCreates") == 0


@pytest.mark.parametrize("middle", ["relay", "router"])
def test_a_smaller_mtu_on_a_later_hop(network, nodes, middle):
    a, r, b = network.hosts("a r b")
    near, far = network.lan("near", a, r), network.lan("far", r, b, mtu=1000)
    if middle == "relay":
        nodes.relay(r, near.ipv4(r), far.ipv4(b), *RATE)
    else:
        near.gateway(a, r)
        far.gateway(b, r)
    to = near.ipv4(r) if middle == "relay" else far.ipv4(b)
    nodes.sink(b, far.ipv4(b))
    path = nodes.file()
    source = nodes.source(a, path, to, *RATE)
    nodes.expect_delivery(source, path, b)
    assert r.counter("Ip", "FragCreates") == 0
    assert_short_logs(source, *r.processes)


def test_a_large_file_gives_up_its_larger_symbols_for_a_tunnel(network, nodes):
    a, r, b = network.hosts("a r b")
    near, far = network.lan("near", a, r), network.lan("far", r, b, mtu=1420)
    near.gateway(a, r)
    far.gateway(b, r)
    nodes.sink(b, far.ipv4(b))
    path = nodes.file(BULK_SIZE)
    source = nodes.source(a, path, far.ipv4(b))
    nodes.expect_delivery(source, path, b)
    assert "starting again with symbols of 1280 bytes" in source.log.read_text()


def test_a_chosen_symbol_size_that_does_not_fit_is_named(network, nodes):
    a, r, b = network.hosts("a r b")
    near, far = network.lan("near", a, r), network.lan("far", r, b, mtu=1000)
    nodes.relay(r, near.ipv4(r), far.ipv4(b), *RATE)
    nodes.sink(b, far.ipv4(b))
    source = nodes.source(a, nodes.file(), near.ipv4(r), "--symbol-size", 1280, *RATE)
    assert source.wait(PATIENCE) != 0
    assert "MTU" in source.log.read_text()
    assert "--symbol-size" in source.log.read_text()
    assert_short_logs(source, *r.processes)


def test_a_small_receive_buffer_overflows(network, nodes):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    sink = nodes.sink(b, lan.ipv4(b), env={"PNCD_RECEIVE_BUFFER": "212992"})
    path = nodes.file(20_000_000)
    source = nodes.source(a, path, lan.ipv4(b), "--rate", "100mbit")
    under_way(lan, a)
    sink.send_signal(signal.SIGSTOP)
    wait_for(lambda: b.counter("Udp", "RcvbufErrors"), "the buffer to overflow")
    sink.send_signal(signal.SIGCONT)
    nodes.expect_delivery(source, path, b)
    wait_for(lambda: "net.core.rmem_max" in sink.log.read_text(), "the sink to name the remedy")
    assert_short_logs(source, sink)


def test_segmented_sends_fail_with_eio(network, nodes):
    shim = network.directory / "refuse_segments.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", shim, Path(__file__).with_name("refuse_segments.c")], check=True)
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    nodes.sink(b, lan.ipv4(b))
    path = nodes.file(5_000_000)
    source = nodes.source(a, path, lan.ipv4(b), "--rate", "100mbit", env={"LD_PRELOAD": str(shim)})
    nodes.expect_delivery(source, path, b)
    assert source.log.read_text().count("refused a segmented send") == 1
