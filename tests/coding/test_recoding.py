import random
from itertools import pairwise

import pytest

from pncd import Code, Decoder, Encoder, ParameterError
from tests.coding import reference


def relay_at(code, rank, mode="random", seed=1):
    """A decoder, the packets that raised its rank, and the data."""
    data = random.Random(seed).randbytes(code.generation_size * code.symbol_size)
    encoder, decoder, kept = Encoder(code, data, mode, seed), Decoder(code, seed=seed), []
    while decoder.rank < rank:
        packet = encoder.encode(1)[0]
        if decoder.add(packet):
            kept.append(packet)
    return decoder, kept, data


def test_rank_zero_gives_nothing():
    decoder = Decoder(Code(8, 2))
    assert decoder.recode() is None and not decoder.pass_on(5)
    assert not any(decoder.recode_many(5, kind).packets for kind in ("hybrid", "passive", "active", "window"))


@pytest.mark.parametrize("field", [2, 256])
@pytest.mark.parametrize("kind", ["hybrid", "passive", "active", "window", "dense"])
@pytest.mark.parametrize(("width", "max_width"), [(14, None), (14, 20), (14, 12), (69, None)])
def test_recoded_packets_are_true_within_the_span_and_counted(path, field, kind, width, max_width):
    code = Code(70, width, field, 70)
    decoder, kept, data = relay_at(code, 68)
    made = decoder.recode_many(12, kind, mu=3, delta=8, max_width=max_width)
    assert made.packets and made.passive + made.active == len(made.packets)
    assert kind == "hybrid" or made.passive == (len(made.packets) if kind == "passive" else 0)
    widths = [reference.true_width(code, packet) for packet in made.packets]
    assert made.passive_width + made.active_width == sum(widths)
    assert made.packets.size == code.packet_size(max(widths)) and max(widths) <= (max_width or 69)
    plain = reference.Elimination(code)
    assert all(plain.add(packet) for packet in kept)
    assert all(reference.is_true(code, packet, data) and not plain.add(packet) for packet in made.packets)


@pytest.mark.parametrize("field", [2, 256])
@pytest.mark.parametrize("kind", ["hybrid", "passive", "active", "window", "dense"])
def test_mixes_made_from_the_arrivals_equal_those_made_from_reduced_symbols(path, field, kind):
    """A relay reduces short symbols with its rows, and makes long ones from the packets as they came."""
    short, long = (Code(200, 24, field, size) for size in (8, 8 * 70))
    data = random.Random(1).randbytes(200 * 8)
    repeated = b"".join(70 * data[at : at + 8] for at in range(0, len(data), 8))
    sources = [Encoder(short, data, "spread", 1), Encoder(long, repeated, "spread", 1)]
    relays, compared = [Decoder(short, seed=1), Decoder(long, seed=1)], 0
    for step in range(14):
        for source, relay in zip(sources, relays, strict=True):
            relay.add_many(source.encode(22, mode="systematic" if step == 3 else None))
            if step == 12:
                relay.data()
        few, many = (relay.recode_many(110 if step % 4 else 5, kind, mu=2).packets for relay in relays)
        assert [bytes(packet) + 69 * bytes(packet[-8:]) for packet in few] == [bytes(packet) for packet in many]
        assert all(reference.is_true(short, packet, data) for packet in few[:3])
        compared += len(few)
    assert compared > 20


def test_hybrid_packets_convey_the_last_arrivals_too_when_many_are_asked_for():
    code = Code(256, 32, 2, 8)
    relay, _, _ = relay_at(code, 255, "spread")
    sink = Decoder(code)
    for _ in range(200):
        sink.add_many(relay.recode_many(4).packets)
    assert sink.rank == 255


@pytest.mark.parametrize("field", [2, 256])
@pytest.mark.parametrize(("g", "width"), [(1, 0), (2, 1), (40, 0), (40, 9), (40, 39), (300, 30)])
@pytest.mark.parametrize("share", [0.01, 0.6, 1])
def test_recode_conveys_the_whole_span(field, g, width, share):
    code = Code(g, width, field, 8)
    relay, _, data = relay_at(code, max(1, int(share * g)))
    sink = Decoder(code)
    for _ in range(30 * g):
        packet = relay.recode()
        assert reference.header(packet)[1] <= 2 * width
        sink.add(packet)
    assert sink.rank == relay.rank
    assert share < 1 or sink.data() == data


def test_an_active_packet_needs_mu_rows_within_delta():
    code, data = Code(64, 0, 256, 4), bytes(range(256))
    decoder = Decoder(code, seed=1)
    decoder.add_many(reference.build(code, data, pivot, []) for pivot in (62, 1, 3, 30))
    assert not decoder.recode_many(5, "active", mu=3, delta=5).packets
    assert not decoder.recode_many(5, "active", mu=4, delta=24).packets
    packets = decoder.recode_many(5, "active", mu=3, delta=6).packets
    assert [{i for i, scalar in enumerate(code.vector(packet)) if scalar} for packet in packets] == [{62, 1, 3}] * 5


def test_a_passive_row_needs_mu_substitutions_and_is_handed_out_once():
    code, data = Code(16, 1, 2, 1), bytes(range(16))
    decoder = Decoder(code)
    decoder.add_many([reference.build(code, data, pivot, [1]) for pivot in range(3)])
    decoder.add(reference.build(code, data, 0, [0, 0, 0, 1]))  # meets rows 0, 1 and 2, and becomes x3 + x4
    assert not decoder.recode_many(9, "passive", mu=4).packets
    assert list(decoder.recode_many(9, "passive", mu=3).packets) == [reference.build(code, data, 3, [1])]
    assert not decoder.recode_many(9, "passive", mu=3).packets


def test_the_narrower_of_two_rows_keeps_the_pivot():
    code, data = Code(16, 0, 2, 1), bytes(range(16))
    decoder = Decoder(code)
    decoder.add_many([reference.build(code, data, 0, [0, 0, 0, 1]), reference.build(code, data, 0, [1])])
    assert list(decoder.recode_many(1, "window", max_width=1).packets) == [reference.build(code, data, 0, [1])]


@pytest.mark.parametrize("field", [2, 256])
def test_pass_on_repeats_the_innovative_packets_before_and_after_decoding(field):
    code = Code(60, 16, field, 33)
    decoder, kept, data = relay_at(code, 60)
    passed = list(decoder.pass_on(25))
    assert decoder.unpassed == 35 and decoder.data() == data
    passed += decoder.pass_on(99)
    assert [reference.parse(code, packet) for packet in passed] == [reference.parse(code, packet) for packet in kept]
    assert decoder.unpassed == 0 and all(len(packet) <= code.packet_size() for packet in passed)
    assert all(reference.is_true(code, packet, data) for packet in decoder.recode_many(20).packets)


@pytest.mark.parametrize("field", [2, 256])
def test_the_held_packets_rebuild_a_decoder(field):
    code = Code(60, 16, field, 33)
    _, kept, data = relay_at(code, 60)
    first, second = Decoder(code, recoding=False), Decoder(code, recoding=False)
    assert not first.held()
    first.add_many(kept[:40] + kept[:5])
    assert second.add_many(first.held()) == second.rank == len(first.held()) == 40
    second.add_many(kept[40:])
    assert second.data() == data


@pytest.mark.parametrize(("field", "max_width", "most"), [(2, None, 12), (256, None, 2), (256, 128, 60)])
def test_dense_packets_are_news_wherever_the_listener_has_its_gaps(field, max_width, most):
    code = Code(512, 44, field, 4)
    peer, kept, _ = relay_at(code, 400, "spread")
    listener = Decoder(code)
    listener.add_many(random.Random(1).sample(kept, 370))
    listener.add_many(peer.recode_many(30 + most, "dense", max_width=max_width).packets)
    assert listener.rank == 400


def test_seeds_decide_the_packets():
    code = Code(60, 16, 2, 4)
    _, kept, _ = relay_at(code, 40)
    streams = []
    for seed in (1, 1, 2, None, None):
        decoder = Decoder(code, seed=seed)
        decoder.add_many(kept)
        streams.append(bytes(decoder.recode_many(10).packets.buffer))
    assert streams[0] == streams[1] and len(set(streams)) == 4


@pytest.mark.parametrize(
    ("mode", "relays", "least"), [("spread", 1, 0.97), ("spread", 8, 0.85), ("systematic", 1, 0.9)]
)
def test_hybrid_packets_repair_what_the_next_hop_lost(mode, relays, least):
    code, rng = Code(1024, 60, 2, 1), random.Random(1)
    source = Encoder(code, bytes(1024), mode, seed=1)
    nodes = [Decoder(code, seed=seed) for seed in range(relays + 1)]
    recoded, heard, innovative = [0] * relays, 0, 0
    while nodes[0].rank < 1000:
        nodes[0].add_many(source.encode(8))
        for hop, (relay, after) in enumerate(pairwise(nodes)):
            after.add_many(packet for packet in relay.pass_on(99) if rng.random() >= 0.3)
            due = int(0.8 * relay.rank * 0.3 / 0.7) - recoded[hop] if relay.rank > 256 else 0
            recoded[hop] += due
            for packet in relay.recode_many(due, max_width=240).packets:
                if rng.random() >= 0.3:
                    heard += 1
                    innovative += after.add(packet)
    assert heard > 150 * relays and innovative / heard > least


def test_bad_arguments_are_named():
    decoder = Decoder(Code(8, 2))
    for name, value in [("kind", "eager"), ("mu", 0), ("delta", 0), ("max_width", -1)]:
        with pytest.raises(ParameterError, match=name):
            decoder.recode_many(1, **{name: value})
