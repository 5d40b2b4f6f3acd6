"""Released nodes among sharing sinks."""

from tests.netns.conftest import network, nodes  # noqa: F401
from tests.netns.test_sharing import GROUP


def test_sharers_pass_on_what_a_released_source_sends_beside_a_released_sink(network, nodes, released):  # noqa: F811
    a, old, near, far = network.hosts("a old near far")
    lan = network.lan("air", a, old, near, far, mbit=30)
    lan.lose(far, 1, a)
    lan.lose(a, 1, far)
    release = {"PYTHONPATH": str(released)}
    nodes.sink(old, GROUP, env=release)
    nodes.sink(near, GROUP, "--share")
    nodes.sink(far, GROUP)
    file = nodes.file()
    source = nodes.source(a, file, GROUP, "--receivers", 3, env=release)
    nodes.expect_delivery(source, file, old, near, far)
