"""The paper's formulas against its own numbers, and against the kernel's counters."""

import math
import random
import statistics
from itertools import combinations

import pytest
from pytest import approx

from pncd.coding import Code, Decoder, Encoder, analysis, default_width
from pncd.lab import bench
from pncd.lab.bench_paper import PUBLISHED


def test_the_lower_bound():
    assert analysis.overhead_lower_bound(1) == 1
    assert analysis.overhead_lower_bound(4096) == approx(1.606695)  # the Erdős-Borwein constant
    assert analysis.overhead_lower_bound(512, 256) == approx(1 / 255 + 1 / 65535, rel=1e-4)


def test_the_bounds_hold_the_published_overheads_and_meet_at_great_widths():
    for g, rows in PUBLISHED.items():
        for w, published in rows.items():
            assert analysis.overhead_lower_bound(g) <= published.overhead <= analysis.overhead_upper_bound(g, w) + 0.05
    assert analysis.overhead_upper_bound(512, 511) == approx(analysis.overhead_lower_bound(512))
    assert analysis.overhead_upper_bound(1, 0) == 1


def test_width_zero_is_bounded_like_collecting_coupons():
    assert analysis.overhead_upper_bound(128, 0) == approx(128 * analysis.harmonic(128) - 128, rel=0.01)


@pytest.mark.parametrize(("g", "w"), [(32, 6), (32, 12), (128, 12), (128, 24), (512, 32), (512, 48)])
def test_the_kernel_matches_the_table_and_keeps_to_the_bounds(g, w):
    counts, published = bench.count(Code(g, w), "random", 0, runs=200), PUBLISHED[g][w].overhead
    assert abs(counts.overhead - published) < 0.1 * published + 3 * counts.overhead_error
    assert counts.encode_operations == approx(analysis.encode_operations(w), rel=0.02)
    assert w / 4 < counts.forward_operations + counts.final_operations < analysis.decode_operations(g, w)


def test_the_counters_over_gf256():
    counts = bench.count(Code(128, 24, 256), "random", 0, runs=50)
    assert counts.overhead < 0.2 and counts.encode_operations == approx(analysis.encode_operations(24, 256), rel=0.01)
    assert 24 < counts.forward_operations + counts.final_operations < analysis.decode_operations(128, 24, 256)


def test_operation_counts_by_hand():
    assert analysis.on_the_fly_operations(3) == approx(2 * (1 + 1 / 2 + 1 / 3))
    assert analysis.final_operations(8, 3) == approx(2 * (5 * 3 + 3) / 16)
    assert analysis.final_operations(512, 511) == approx(511 / 2)


def test_mu():
    assert analysis.unseen_probability(0.3, 12) == approx(0.99, abs=0.005)
    assert [analysis.least_mu(loss, 512) for loss in (0, 0.3, 0.95)] == [511, 12, 2]


def test_recoding_probabilities_by_counting():
    choices = [set(pivots) for pivots in combinations(range(9), 5)]
    assert analysis.passive_probability(9, 5, 3) == approx(statistics.mean({0, 1, 2} <= pivots for pivots in choices))
    too_few = statistics.mean(len(pivots & {0, 1, 2, 3}) < 4 for pivots in choices)
    assert analysis.active_probability(9, 5, 4, 4) == approx(1 - too_few**9)
    assert analysis.passive_probability(9, 2, 3) == analysis.active_probability(9, 2, 3, 9) == 0


def test_the_mix_is_the_papers_and_the_kernels():
    mix, measured = analysis.recoding_mix(512, 12, 24), bench.recoding_mix(512, 48, 12, 24, runs=3)
    assert (mix.passive, mix.active[12], mix.reencoded) == approx((0.1, 1 / 3, 0.2), abs=0.04)
    assert (measured.passive, measured.reencoded) == approx((mix.passive, mix.reencoded), abs=0.06)


def overhead_in_bursts(code, loss, burst, rng):
    encoder, decoder = Encoder(code, bytes(code.generation_size), "auto", rng.getrandbits(64)), Decoder(code)
    read = 0
    while not decoder.complete:
        heard, lost = (math.ceil(rng.expovariate(1 / mean)) for mean in (burst * (1 - loss) / loss, burst))
        read += decoder.add_many(encoder.encode(heard + lost)[:heard])
    return read - code.generation_size


@pytest.mark.parametrize(("g", "runs"), [(32, 150), (256, 60), (2048, 30)])
def test_the_default_width_stays_within_two_and_a_half_packets(g, runs):
    code, rng = Code(g, default_width(g), 2, 1), random.Random(g)
    for loss in (0, 0.1, 0.5):
        assert bench.count(code, "spread", loss, runs).overhead < 2.5
    assert statistics.mean(overhead_in_bursts(code, 0.5, 10, rng) for _ in range(runs)) < 2.5


def test_the_default_width_is_always_possible():
    assert all(0 <= default_width(g, field) < g for g in range(1, 4097) for field in (2, 256))
