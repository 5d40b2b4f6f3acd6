from random import Random

import pytest

from tests.protocol import mutations


@pytest.mark.parametrize("seed", range(4))
def test_authentic_nonsense_breaks_no_node(seed):
    random = Random(seed)
    for _ in range(25):
        mutations.run(random.randbytes(100))
