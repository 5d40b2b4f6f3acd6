from random import Random

import pytest

from tests.protocol import mutations


@pytest.mark.parametrize("scene", [mutations.chain, mutations.room])
@pytest.mark.parametrize("seed", range(4))
def test_authentic_nonsense_breaks_no_node(seed, scene):
    random = Random(seed)
    for _ in range(25 if scene is mutations.chain else 10):
        mutations.run(random.randbytes(100), scene)
