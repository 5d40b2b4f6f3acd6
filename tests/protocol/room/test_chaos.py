import pytest

from tests.protocol.room import chaos


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_random_rooms_deliver_the_right_bytes_and_come_to_rest(first):
    for seed in range(first, first + 10):
        assert chaos.run(seed) < 120
