import contextlib
import copy
import gc
import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pncd import Code, Decoder, Encoder, IncompleteError, PacketError, Packets, ParameterError

CODE = Code(50, 20, 2, 30)
DATA = random.Random(0).randbytes(50 * 30)
PACKETS = Encoder(CODE, DATA, seed=1).encode(100)
GOOD = bytes(PACKETS[0])
MALFORMED = {
    "too short": b"",
    "of 32 bytes": GOOD[:32],
    "not 35": GOOD[:-1],
    "not 37": GOOD + b"\0",
    "pivot 50": (50 << 12 | 20).to_bytes(3) + GOOD[3:],
    "width 50": (50).to_bytes(3) + bytes(7 + 30),
    "beyond": GOOD[:5] + b"\x10" + GOOD[6:],
}


def needed():
    decoder = Decoder(CODE)
    return next(count for count, packet in enumerate(PACKETS, 1) if decoder.add(packet) and decoder.complete)


def scattered(packet):
    return memoryview(bytes(byte for byte in packet for _ in range(2)))[::2]


def one_buffer_reused(packets):
    buffer = bytearray(packets.size)
    for buffer[:] in packets:
        yield buffer


@pytest.mark.parametrize(
    "shape",
    [
        lambda packets: packets,
        lambda packets: Packets(b"".join(b"head" + packet + b"t" for packet in packets), 36, 100, 41, 4),
        list,
        iter,
        lambda packets: tuple(map(bytes, packets)),
        lambda packets: [bytearray(packet) if i % 7 != 6 else scattered(packet) for i, packet in enumerate(packets)],
        one_buffer_reused,
    ],
)
def test_add_many_takes_any_iterable_and_stops_at_full_rank(shape):
    decoder = Decoder(CODE)
    assert decoder.add_many(shape(PACKETS)) == needed() > 50
    assert decoder.add_many(shape(PACKETS)) == 0
    assert decoder.stats[:4] == (50, needed() - 50, 0, 0)
    assert decoder.data() == DATA


def test_add_many_reads_an_iterator_no_further_than_it_says():
    packets = iter(PACKETS)
    assert Decoder(CODE).add_many(packets) + len(list(packets)) == 100


def test_packets_are_copied_in():
    buffer, decoder = bytearray(PACKETS.buffer), Decoder(CODE)
    decoder.add_many(Packets(buffer, PACKETS.size, 100))
    buffer[:] = bytes(len(buffer))
    assert decoder.data() == DATA


@pytest.mark.parametrize("cause", MALFORMED)
def test_a_malformed_packet_raises_or_is_counted_and_does_no_harm(cause):
    decoder = Decoder(CODE)
    decoder.add_many(PACKETS[:10])
    with pytest.raises(PacketError, match=cause):
        decoder.add(MALFORMED[cause])
    assert decoder.add_many([MALFORMED[cause], *PACKETS[10:]]) == needed() - 9
    assert decoder.stats.malformed == 2 and decoder.data() == DATA


def test_what_is_no_buffer_is_a_type_error():
    decoder = Decoder(CODE)
    for call in (lambda: decoder.add("text"), lambda: decoder.add_many([GOOD, None]), lambda: Decoder((50, 20))):
        with pytest.raises(TypeError):
            call()
    assert decoder.rank == 1


def test_duplicates_and_late_packets_are_dependent():
    decoder = Decoder(CODE)
    assert [decoder.add(GOOD), decoder.add(GOOD)] == [True, False]
    decoder.add_many(PACKETS)
    assert decoder.data() == DATA and not decoder.add(PACKETS[99]) and decoder.data() == DATA


def test_data_needs_full_rank():
    decoder = Decoder(CODE)
    decoder.add(GOOD)
    with pytest.raises(IncompleteError, match="rank 1 of 50"):
        decoder.data()


def test_data_outlives_its_decoder():
    code, data = Code(64, 30), random.Random(1).randbytes(64 * 1280)
    results = []
    for source in (data, bytes(len(data))):
        decoder = Decoder(code)
        decoder.add_many(Encoder(code, source, seed=1).encode(100))
        decoder.data().release()
        results.append(decoder.data())
        del decoder
        gc.collect()
    assert results == [data, bytes(len(data))] and results[0].readonly


def test_uncoded_packets_need_no_arithmetic():
    decoder = Decoder(CODE)
    decoder.add_many(Encoder(CODE, DATA, "systematic").encode(50)[::-1])
    assert decoder.data() == DATA and decoder.stats.row_operations == 0


def test_a_sink_does_not_recode():
    with pytest.raises(ParameterError, match="recoding=False"):
        Decoder(CODE, recoding=False).recode()


def test_threads_may_share_a_decoder():
    code, data = Code(256, 40), random.Random(1).randbytes(256 * 1280)
    encoder = Encoder(code, data)

    def work(decoder):
        while not decoder.complete:
            decoder.add_many(list(encoder.encode(8)))
            decoder.add_many(encoder.encode(8))
            decoder.add_many(decoder.recode_many(2).packets)
        decoder.pass_on(50)
        return bytes(decoder.data())

    with ThreadPoolExecutor(4) as pool:
        for _ in range(5):
            assert list(pool.map(work, [Decoder(code)] * 4)) == [data] * 4


def test_misuse_raises_and_does_not_crash():
    decoder = Decoder(CODE)
    for call in (lambda: decoder.__init__(Code(1, 0)), lambda: copy.copy(decoder), lambda: decoder.recode_many(2**62)):
        with pytest.raises((TypeError, MemoryError)):
            call()
    encoder = Encoder(CODE, DATA)
    for call in (lambda: encoder.__init__(Code(1, 0, 2, 1), b"x"), lambda: copy.copy(encoder)):
        with pytest.raises(TypeError):
            call()
    with contextlib.suppress(AttributeError):
        Decoder.__new__(Decoder).add(GOOD)
    assert decoder.add_many(PACKETS) == needed()


def resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096


def test_the_footprint_bounds_live_decoders_and_dead_ones_hold_nothing():
    code = Code(1024, 60)
    packets = Encoder(code, bytes(1024 * 1280), seed=1).encode(1000, width=1023)
    assert Decoder.footprint(code, recoding=False) < 1.25 * 1024 * 1280 < Decoder.footprint(code) < 2.4 * 1024 * 1280

    def relay():
        decoder = Decoder(code)
        decoder.add_many(packets)
        decoder.recode()
        return decoder

    pool, before = 16 << 20, resident()
    gc.disable()
    try:
        for _ in range(30):
            relay()
    finally:
        gc.enable()
    assert resident() - before < pool + 2 * Decoder.footprint(code)
    live = [relay() for _ in range(20)]
    assert resident() - before < pool + len(live) * Decoder.footprint(code)


@pytest.mark.parametrize(("g", "width"), [(2, 1), (20, 19), (64, 9), (200, 16), (200, 40), (300, 256), (300, 299)])
@pytest.mark.parametrize("shape", [lambda packets: packets, list])
def test_a_generation_in_one_call_ends_as_it_does_packet_by_packet(g, width, shape):
    code, data = Code(g, width, 2, 5), random.Random(g).randbytes(5 * g)
    for seed in range(25):
        packets = Encoder(code, data, seed=seed).encode(g + seed)
        at_once, slowly = Decoder(code, seed=1), Decoder(code, seed=1)
        assert at_once.add_many(shape(packets)) == slowly.add_many(iter(packets))
        assert at_once.stats[:4] == slowly.stats[:4]
        assert not slowly.complete or at_once.data() == data
        assert list(at_once.pass_on(g)) == list(slowly.pass_on(g))
        assert at_once.recode() == slowly.recode()
