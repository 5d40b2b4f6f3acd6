"""Every path of the kernel against plain Gaussian elimination."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pncd import Code, Decoder, Encoder
from tests.coding import reference


def decode_beside_reference(code, packets, data):
    decoder, plain = Decoder(code), reference.Elimination(code)
    for packet in packets:
        assert decoder.add(packet) is plain.add(packet)
        assert decoder.rank == len(plain.rows)
        if decoder.complete:
            assert decoder.data() == plain.data() == data
            return
    pytest.fail("the packets ran out")


def lossy_stream(encoder, rng, widths=(None,), loss=0.3):
    g = encoder.code.generation_size
    for _ in range(2000):
        for packet in encoder.encode(rng.choice([1, 5, g // 2 + 1, g]), width=rng.choice(widths)):
            if rng.random() >= loss:
                yield packet


@pytest.mark.parametrize("field", [2, 256])
@pytest.mark.parametrize("mode", ["random", "sequential", "systematic", "spread", "auto"])
def test_each_mode(path, field, mode):
    rng = random.Random(1)
    for g, width, size in [(1, 0, 5), (2, 1, 64), (33, 6, 100), (70, 69, 17), (96, 20, 700)]:
        code, data = Code(g, width, field, size), rng.randbytes(g * size)
        decode_beside_reference(code, lossy_stream(Encoder(code, data, mode, seed=g), rng), data)


@pytest.mark.parametrize("field", [2, 256])
def test_symbol_sizes_around_every_lane_and_strip(path, field):
    rng = random.Random(2)
    for size in sorted({n + d for n in [*range(16, 177, 16), *range(192, 705, 32), 1280] for d in (-15, 0, 1)}):
        code, data = Code(16, 15, field, size), rng.randbytes(16 * size)
        encoder = Encoder(code, data, seed=size)
        decode_beside_reference(code, [*encoder.encode(2), *encoder.encode(40)], data)


@pytest.mark.parametrize(
    ("g", "widths", "field"),
    [
        (200, [0, 1, 7, 63, 64, 65], 2),
        (450, [30, 126, 127, 128, 129], 2),
        (700, [0, 40, 40, 40, 191, 256, 257, 330, 699], 2),
        (640, [639], 2),
        (130, [0, 3, 7, 8, 31, 32, 64, 129], 256),
    ],
)
def test_mixed_widths(g, widths, field):
    rng = random.Random(g)
    code, data = Code(g, widths[0], field, 9), rng.randbytes(g * 9)
    encoder = Encoder(code, data, seed=g)
    packets = (encoder.encode(1, width=rng.choice(widths))[0] for _ in range(20 * g))
    decode_beside_reference(code, packets, data)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.data())
def test_any_vectors_at_all(choice):
    g, field = choice.draw(st.integers(1, 10)), choice.draw(st.sampled_from([2, 256]))
    code, data = Code(g, 0, field, 3), random.Random(g).randbytes(3 * g)
    vectors = st.tuples(st.integers(0, g - 1), st.lists(st.integers(0, field - 1), max_size=g - 1))
    chosen = choice.draw(st.lists(vectors, max_size=2 * g)) + [(p, []) for p in choice.draw(st.permutations(range(g)))]
    decode_beside_reference(code, [reference.build(code, data, *vector) for vector in chosen], data)


@pytest.mark.parametrize("field", [2, 256])
@pytest.mark.parametrize("g", [3, 64, 65, 600])
def test_a_ring_has_every_pivot_and_still_lacks_rank(field, g):
    """x0+x1, x1+x2, ... and back to x0 sum to zero. The paper's decoder takes this for full rank."""
    code, data = Code(g, 1, field, 4), random.Random(g).randbytes(4 * g)
    decoder = Decoder(code)
    assert [decoder.add(reference.build(code, data, p, [1])) for p in range(g)] == [True] * (g - 1) + [False]
    assert decoder.add(reference.build(code, data, g // 2, []))
    assert decoder.data() == data


@pytest.mark.parametrize(
    ("g", "width", "field", "mode"),
    [
        (4096, 130, 2, "random"),
        (4096, 0, 2, "systematic"),
        (2047, 64, 2, "spread"),
        (1024, 50, 2, "sequential"),
        (1000, 999, 2, "random"),
        (4096, 100, 256, "spread"),
        (400, 399, 256, "random"),
    ],
)
def test_large_generations(path, g, width, field, mode):
    rng = random.Random(g)
    code, data = Code(g, width, field, 72), rng.randbytes(g * 72)
    decoder = Decoder(code)
    decoder.add_many(lossy_stream(Encoder(code, data, mode, seed=1), rng, loss=0.1))
    assert decoder.data() == data
