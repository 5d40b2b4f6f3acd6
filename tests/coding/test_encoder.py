import math
import random
from collections import Counter

import pytest

from pncd import Code, Decoder, Encoder, ParameterError
from pncd.coding import Uncoded
from tests.coding import reference

CODE = Code(64, 20, 2, 50)
DATA = random.Random(0).randbytes(64 * 50)


def headers(packets):
    return [reference.header(packet) for packet in packets]


@pytest.mark.parametrize("field", [2, 256])
@pytest.mark.parametrize("mode", ["random", "sequential", "spread", "auto"])
def test_a_seed_gives_one_stream_however_it_is_split(path, field, mode):
    code = Code(64, 20, field, 50)
    whole = Encoder(code, DATA, mode, seed=7).encode(150)
    encoder = Encoder(code, DATA, mode, seed=7)
    assert [packet for n in (1, 0, 2, 100, 47) for packet in encoder.encode(n)] == list(whole)
    assert all(reference.is_true(code, packet, DATA) for packet in whole)


@pytest.mark.parametrize("field", [2, 256])
@pytest.mark.parametrize("seed", range(4))
def test_working_ahead_changes_no_packet_and_no_count(field, seed):
    code, rng = Code(64, 20, field, 50), random.Random(seed)
    eager, plain = (Encoder(code, DATA, "spread", seed) for _ in range(2))
    for _ in range(60):
        n, expect = rng.choice([0, 1, 7, 30, 120]), rng.choice([None, 5, 50, 10**9])
        choice = rng.choice([{}] * 6 + [{"width": 9}, {"mode": "sequential"}, {"mode": "systematic"}])
        made, expected = eager.encode(n, expect=expect, **choice), plain.encode(n, expect=0, **choice)
        assert list(made) == list(expected) and made.buffer == expected.buffer
        assert eager.row_operations == plain.row_operations


@pytest.mark.parametrize(("g", "width"), [(70, 40), (131, 63), (130, 64), (301, 255), (301, 256)])
@pytest.mark.parametrize("size", [5, 300])
def test_a_batch_summed_from_tables_equals_its_packets_made_singly(path, g, width, size):
    code, data = Code(g, width, 2, size), random.Random(g).randbytes(g * size)
    batch, singly = (Encoder(code, data, "random", seed=g) for _ in range(2))
    assert list(batch.encode(3 * g)) == [singly.encode(1, expect=0)[0] for _ in range(3 * g)]
    assert batch.row_operations == singly.row_operations > g * width


@pytest.mark.parametrize("field", [2, 256])
def test_uncoded_packets_in_two_parts_are_the_systematic_ones(field):
    packets = Encoder(Code(64, 20, field, 50), DATA, "systematic").encode(64)[10:]
    parts = Uncoded(memoryview(DATA), 50, 10, 54)
    assert (len(parts), parts.size) == (len(packets), packets.size)
    assert [parts.headers[3 * i :][:3] + parts.symbols[50 * i :][:50] for i in range(54)] == list(packets)
    assert list(parts) == list(packets)


@pytest.mark.parametrize("g", [1, 2, 6, 54, 210, 1000, 1024, 4096])
def test_uncoded_packets_in_spread_order_come_once_each_and_any_run_is_even(g):
    code, data = Code(g, 0, 2, 2), memoryview(random.Random(g).randbytes(2 * g))
    packets = [*Uncoded(data, 2, 0, g // 3, spread=True), *Uncoded(data, 2, g // 3, g - g // 3, spread=True)]
    pivots = [pivot for pivot, _ in headers(packets)]
    assert sorted(pivots) == list(range(g))
    assert all(code.symbol(packet) == data[2 * pivot :][:2] for packet, pivot in zip(packets, pivots, strict=True))
    for start in range(0, g - 40, 97):
        quarters = Counter(4 * pivot // g for pivot in pivots[start : start + 40])
        assert all(8 <= quarters[quarter] <= 12 for quarter in range(4))


def test_other_seeds_and_no_seed_give_other_streams():
    streams = [bytes(Encoder(CODE, DATA, seed=seed).encode(4).buffer) for seed in (1, 2, -1, None, None)]
    assert len(set(streams)) == 5


def test_sequential_pivots_go_round():
    assert headers(Encoder(CODE, DATA, "sequential").encode(130)) == [(i % 64, 20) for i in range(130)]


def test_random_pivots_and_scalars_are_uniform():
    packets = Encoder(CODE, DATA, seed=1).encode(12800)
    counts = Counter(pivot for pivot, _ in headers(packets))
    assert len(counts) == 64 and 140 < min(counts.values()) <= max(counts.values()) < 260
    for bit in range(20):
        assert 6100 < sum(packet[3 + bit // 8] >> bit % 8 & 1 for packet in packets) < 6700


def test_any_run_of_spread_pivots_is_even():
    pivots = [pivot for pivot, _ in headers(Encoder(CODE, DATA, "spread", seed=1).encode(200))]
    for start in range(0, 160, 7):
        quarters = Counter(pivot // 16 for pivot in pivots[start : start + 40])
        assert all(8 <= quarters[quarter] <= 12 for quarter in range(4))


def test_systematic_is_short_until_a_call_crosses_into_repair():
    encoder = Encoder(CODE, DATA, "systematic", seed=1)
    first, crossing = encoder.encode(60), encoder.encode(10)
    assert (first.size, crossing.size) == (CODE.packet_size(0), CODE.packet_size(63))
    assert b"".join(map(CODE.symbol, [*first, *crossing[:4]])) == DATA
    assert all(reference.true_width(CODE, packet) > 40 for packet in crossing[4:])
    decoder = Decoder(CODE)
    assert decoder.add_many([*first, *crossing]) == decoder.stats.uncoded == 64


def test_a_call_can_choose_its_mode_and_width():
    encoder = Encoder(CODE, DATA, "spread", seed=1)
    assert headers(encoder.encode(2, mode="systematic", width=30)) == [(0, 0), (1, 0)]
    assert {width for _, width in headers(encoder.encode(5, width=41))} == {41}
    assert headers(encoder.encode(1, mode="systematic")) == [(2, 0)]
    assert encoder.encode(1).size == CODE.packet_size()


@pytest.mark.parametrize("field", [2, 256])
def test_a_vector_is_within_four_bytes_of_the_papers(field):
    for g in (1, 2, 32, 1000, 4096):
        for width in {0, g // 3, g // 2, g - 1}:
            code = Code(g, width, field, 1)
            assert len(Encoder(code, bytes(g)).encode(1)[0]) == code.packet_size()
            assert code.packet_size() - 1 <= (math.log2(g) + width * math.log2(field)) / 8 + 4


def test_writable_data_may_change_afterwards():
    data = bytearray(DATA)
    encoder = Encoder(CODE, data, seed=1)
    data.clear()
    assert reference.is_true(CODE, encoder.encode(1)[0], DATA)


def test_data_may_be_any_buffer():
    scattered = bytearray(2 * len(DATA))
    scattered[::2] = DATA
    for data in (memoryview(DATA).cast("H", (64, 25)), memoryview(scattered)[::2]):
        assert reference.is_true(CODE, Encoder(CODE, data).encode(1)[0], DATA)


def test_bad_arguments_are_named():
    encoder = Encoder(CODE, DATA)
    for call, words in [
        (lambda: Encoder(CODE, DATA[1:]), "not 3199: pad"),
        (lambda: Encoder(CODE, DATA + b"x"), "not 3201: split"),
        (lambda: Encoder(CODE, DATA, "fast"), "'fast'"),
        (lambda: Encoder(CODE, DATA, seed="one"), "seed"),
        (lambda: encoder.encode(-1), "number of packets"),
        (lambda: encoder.encode(1, expect=-1), "expect"),
        (lambda: encoder.encode(1, width=64), "width must be from 0 to 63"),
    ]:
        with pytest.raises(ParameterError, match=words):
            call()
    with pytest.raises(MemoryError):
        encoder.encode(2**62)
