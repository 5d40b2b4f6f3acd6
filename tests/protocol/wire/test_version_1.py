"""What a node of format version 1 sent and saved must always be understood."""

import struct

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

from pncd.coding import Decoder
from pncd.protocol import wire
from pncd.protocol.crypto import aead
from pncd.protocol.crypto.sessions import Opener
from pncd.protocol.status import Drops
from pncd.protocol.wire.layout import verify_block
from pncd.service.keys import load_key
from tests.protocol.recordings import FIXTURES, ONE_WAY_CONTENT, read_tape

KEY = load_key(str(FIXTURES / "pncd.key"))
TAPE = read_tape("two-way.tape")  # both directions between a relay and a sink, over GF(256)


def opened(datagram):
    """By the words of docs/wire-format.md, and none of our own code."""
    key = HKDFExpand(hashes.SHA256(), 32, b"pncd 1 session " + datagram[3:11]).derive(KEY)
    return AESGCM(key).decrypt(datagram[4:16], datagram[16:], datagram[:4])


def messages(kind):
    return [wire.decode(plain) for plain in map(opened, TAPE) if plain[0] == kind]


def test_the_opener_opens_every_datagram():
    opener = Opener(KEY, Drops())
    assert [bytes(opener.open(memoryview(d), len(d), 0)[1][1].plain) for d in TAPE] == list(map(opened, TAPE))


def test_the_control_messages_mean_what_they_did():
    announcements, (hello, *_), feedback = map(messages, (wire.ANNOUNCEMENT, wire.HELLO, wire.FEEDBACK))
    first, layout = announcements[0], announcements[0].offer.layout
    assert (first.name, first.depth, first.offer.label, first.offer.width) == (b"r", 1, b"letter.txt", 12)
    assert (layout.generation_size, layout.field, layout.symbol_size, layout.size) == (32, 256, 128, 6190)
    assert first.transfer == hello.transfer == layout.transfer_id(one_way=False)
    assert any(hello.token in announcement.welcomed for announcement in announcements)
    assert announcements[-1].phase == wire.CLOSED
    receipt = feedback[-1].receipts[-1]
    assert (receipt.name, receipt.state, receipt.done, receipt.send) == (b"b", wire.DONE, 6190, first.sends[0].id)
    assert feedback[-1].runs == [3]
    assert any(receipt.tag in announcement.seen for announcement in announcements)


def test_the_coded_packets_decode():
    announcement, decoders = messages(wire.ANNOUNCEMENT)[0], {}
    for plain in map(opened, TAPE):
        if plain[0] == wire.DATA:
            index, symbols = struct.unpack_from("!IH", plain, 9)
            decoders.setdefault(index, Decoder(announcement.offer.layout.code(symbols, 12))).add(plain[15:])
    chunks = [verify_block(decoders[index].data(), announcement.transfer, index)[0] for index in (1, 2)]
    assert b"".join(chunks) == ONE_WAY_CONTENT


@pytest.mark.skipif(not aead.has_aegis(), reason="this host has no AES instructions, or no libcrypto")
def test_data_under_aegis_still_opens():
    opener, tape = Opener(KEY, Drops()), read_tape("aegis.tape")
    plains = [bytes(opener.open(memoryview(d), len(d), 0)[1][1].plain) for d in tape]
    assert {(d[2], plain[0] == wire.DATA) for d, plain in zip(tape, plains, strict=True)} == {(1, False), (129, True)}
    assert {wire.decode(plain).aegis for plain in plains if plain[0] == wire.FEEDBACK} == {True}
    assert {feedback.aegis for feedback in messages(wire.FEEDBACK)} == {False}


def test_saved_sessions_still_stop_their_recording():
    drops = Drops()
    opener = Opener(KEY, drops)
    opener.restore((FIXTURES / "sessions.bin").read_bytes())
    downstream = [datagram for datagram in TAPE if opened(datagram)[0] in (wire.DATA, wire.ANNOUNCEMENT)]
    assert [opener.open(memoryview(d), len(d), 0)[1] for d in downstream] == [None] * drops.replayed
