"""Who counts as a receiver. The hosts share a host name, a machine id and all stored state, as clones would."""

import pytest

from tests.netns.harness import PATIENCE, wait_for

GROUP = "239.77.0.1"


@pytest.mark.parametrize("out", ["-", "in"])
def test_a_second_run_is_the_same_receiver_and_a_clone_is_another(network, nodes, out):
    a, b, clone = network.hosts("a b clone")
    network.lan("air", a, b, clone)
    first, second = nodes.file(5000, "first"), nodes.file(5000, "second")

    def receive(host):
        return nodes.sink(host, GROUP, "--once", "--out", out, "--log-level", "info")

    def got(sink, file):
        assert sink.wait(PATIENCE) == 0
        return file.read_bytes() in (sink.log if out == "-" else nodes.directory / out / file.name).read_bytes()

    sink = receive(b)
    source = nodes.source(a, first, GROUP, "--receivers", 2)
    assert got(sink, first)
    again = receive(b)
    nodes.settle()
    wait_for(lambda: b"already confirmed first" in again.log.read_bytes(), "the second run to hear the send")
    again.terminate()
    assert (again.wait(PATIENCE), source.poll()) == (143, None)
    assert b"before anything was received" in again.log.read_bytes()
    assert got(receive(clone), first)
    assert source.wait(PATIENCE) == 0
    last = receive(b)
    assert nodes.source(a, second, GROUP).wait(PATIENCE) == 0
    assert got(last, second)
