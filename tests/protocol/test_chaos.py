import pytest

from tests.protocol import chaos


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_random_networks_with_mishaps_deliver_the_right_bytes_and_come_to_rest(first):
    for seed in range(first, first + 20):
        assert chaos.run(seed) < 120
