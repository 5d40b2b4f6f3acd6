import pytest

from tests.netns.harness import Network, obstacle
from tests.netns.nodes import Nodes


@pytest.fixture
def network():
    if reason := obstacle():
        pytest.skip(reason)
    with Network() as made:
        yield made
        print(made.logs())  # pytest shows it if the test failed


@pytest.fixture
def nodes(network):
    return Nodes(network)
