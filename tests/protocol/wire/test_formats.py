"""Bitmaps, blocks and messages."""

import pytest
from blake3 import blake3
from hypothesis import given, settings
from hypothesis import strategies as st

from pncd.protocol import wire
from pncd.protocol.options import SendOptions
from pncd.protocol.transfer.offer import choose_shape, is_bulk
from pncd.protocol.wire import bitmap
from pncd.protocol.wire.layout import Layout, finish_block, verify_block

quick = settings(derandomize=True, deadline=None, max_examples=200)


@quick
@given(st.integers(0, (1 << 300) - 1), st.integers(0, 300), st.integers(1, 200))
def test_runs_describe_the_bits_as_far_as_they_reach(bits, count, most):
    runs, reach = bitmap.to_runs(bits, count, most)
    assert sum(runs) == reach <= count
    assert reach == count or len(runs) == most
    assert bitmap.zeros_of(runs, count) == ~bits & bitmap.below(reach)


@quick
@given(st.binary(max_size=60), st.integers(0, 30), st.data())
def test_every_byte_of_a_block_is_checked(chunk, padding, data):
    block = bytearray(chunk + bytes(padding + 20))
    finish_block(block, len(chunk), blake3(chunk).digest(), b"transfer", 7)
    assert verify_block(memoryview(block), b"transfer", 7) == (chunk, blake3(chunk).digest())
    assert verify_block(memoryview(block), b"transfer", 8) is None
    assert verify_block(memoryview(block), b"another.", 7) is None
    block[data.draw(st.integers(0, len(block) - 1))] ^= data.draw(st.integers(1, 255))
    assert verify_block(memoryview(block), b"transfer", 7) is None


@quick
@given(st.integers(1, 50), st.integers(21, 99), st.integers(0, 20_000), st.integers(0, 50_000))
def test_generations_cover_the_manifest_and_the_content(size, symbol_size, manifest, content):
    layout = Layout(size, 2, symbol_size, manifest, content, bytes(32))
    lengths = [layout.length(index) for index in range(layout.generations)]
    assert (sum(lengths[: layout.first_content]), sum(lengths[layout.first_content :])) == (manifest, content)
    assert all(length > 0 and layout.symbols(length) <= size for length in lengths)
    assert sum(map(layout.symbols, lengths)) == layout.total_symbols(content)


def test_a_later_release_may_append_fields():
    plain = bytes([wire.HELLO]) + wire.pack([b"transfer", b"session.", b"token...", b"", None, {"new": [1]}])
    assert wire.decode(plain) == wire.Hello(b"transfer", b"session.", b"token...")


@quick
@given(st.text(), st.integers(3, 40))
def test_clipped_text_fits_and_stays_text(text, size):
    clipped = wire.clip(text, size)
    assert len(clipped) <= size
    assert text.startswith(clipped.decode().removesuffix("..."))


def test_header_and_tag_fit_48_bytes():
    assert wire.DATA_OVERHEAD == 47


@pytest.mark.parametrize(
    ("limit", "usual", "bulk"), [(1472, 1280, 1408), (1452, 1280, 1376), (1392, 1280, 1312), (8972, 1280, 1408)]
)
def test_the_symbol_size_follows_the_mtu(limit, usual, bulk):
    assert [choose_shape(SendOptions(), limit, is_so).symbol_size for is_so in (False, True)] == [usual, bulk]


def test_bulk_is_much_data_for_one_sink_at_speed():
    assert is_bulk(SendOptions(), 10**8, float("inf"))
    assert not is_bulk(SendOptions(), 10**8 - 1, float("inf"))
    assert not is_bulk(SendOptions(), 10**8, 100e6)
    for change in ({"receivers": 2}, {"feedback": False}, {"mode": "systematic"}):
        assert not is_bulk(SendOptions(**change), 10**8, float("inf"))
